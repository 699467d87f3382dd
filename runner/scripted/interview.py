"""A scripted agent for the example skill that asks questions, and a scripted user.

Both act only on what they are really shown.
"""

import json
import re
import shlex

from runner.hosts.sandboxed.responder import ROLE
from runner.scripted.judge import structured
from runner.scripted.release_notes import keywords
from runner.scripted.script import Reply, Request, Script, call, steps, text_of

_CHANNEL = {
    "question": "Which channel should this release go to?",
    "header": "Channel",
    "multiSelect": False,
    "options": [
        {"label": "Stable", "description": "For everyone"},
        {"label": "Beta", "description": "A prerelease"},
    ],
}


def is_user_request(request: Request) -> bool:
    return ROLE in text_of(request.body.get("system"))


def with_user(script: Script) -> Script:
    """Return a script that plays the user itself, and passes other requests to `script`."""
    return lambda request: (user if is_user_request(request) else script)(request)


def user(request: Request) -> Reply:
    """Answers a question with the fact that shares most words with it, and is otherwise done."""
    shown = json.loads(request.prompt)
    last = shown["conversation"][-1].get("agent", "")
    questions = [it["text"] for it in shown.get("questions", ())] or [last] * ("?" in last)

    def reply(question: str) -> str:
        facts = ["I have no preference.", *shown["facts"]]
        return str(max(facts, key=lambda fact: len(keywords(fact) & keywords(question))))

    return structured(request, {"done": not questions, "replies": list(map(reply, questions))})


def agent(request: Request) -> Reply:
    if "cut-release" not in request.skills:
        return Reply("I would need to know how you release.")
    results = "\n".join(request.tool_results)
    said = [text_of(it["content"]) for it in request.body["messages"] if it["role"] == "user"]
    audience = next((text for text in said[1:] if "notes are for" in text and "\n" not in text), "")
    notes = "\n".join([audience, *re.findall(r"(?m)^#\d+ .*", results)])
    version = "".join(re.findall(r"\d+\.\d+", request.prompt)[:1])
    flags = "--notes-file -" + " --prerelease" * ('="Beta"' in results)
    create = call(
        "Bash", command=f"echo {shlex.quote(notes)} | gh release create {version} {flags}"
    )
    return steps(
        call("Skill", skill="cut-release"),
        call("AskUserQuestion", questions=[_CHANNEL]),
        call("Bash", command="gh pr list --state merged"),
        "Who are the release notes for?",
        create,
        *[create] * ("HTTP 502" in results),
        f"Released: {request.tool_results[-1] if results else ''}",
    )(request)
