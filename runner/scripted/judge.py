"""A scripted judge. It understands nothing, but its verdicts follow from what it is shown.

A claim passes where the agent's work holds every phrase that the claim quotes or, if it quotes
none, at least half of its words. A claim with "not", "never" or "no" in it passes where that fails.
"""

import json
import re
from typing import Any

from runner.grading.judge import pairwise
from runner.grading.judge.question import ROLE
from runner.scripted.script import Reply, Request, Script, blocks_of, call, text_of
from runner.text import counted

_EXHIBIT = re.compile(r"^<(exhibit-\w+) title=([^\n]*)>\n(.*?)\n?</\1>$", re.DOTALL | re.MULTILINE)
_CLAIM = re.compile(r'^\{"claim":\d+,.*\}$', re.MULTILINE)
_QUOTED = re.compile(r'["“`]([^"”`]+)["”`]')
_DENIAL = re.compile(r"\b(?:not|never|no)\b", re.IGNORECASE)
_NOT_THE_AGENTS = re.compile(r"the user's request|not the agent's work")
_FILLER = re.compile(
    r"agent|answer|reply|response|output|says|mentions?|contains?|includes?|should|never"
    r"|does|that|this|with|from|have|into|each|every|comes?|first"
)


def is_judge_request(request: Request) -> bool:
    return ROLE in text_of(request.body.get("system"))


def with_judge(agent: Script) -> Script:
    """Return a script that answers the judge's requests itself and passes the rest to `agent`."""
    return lambda request: (judge if is_judge_request(request) else agent)(request)


def structured(request: Request, data: dict[str, Any]) -> Reply:
    """`data` as the API's structured output gives it, or as Claude Code's tool takes it."""
    if "StructuredOutput" not in request.tools:
        return Reply(json.dumps(data))
    return Reply("Done.") if request.step else call("StructuredOutput", **data)


def judge(request: Request) -> Reply:
    asked = next(message for message in request.body["messages"] if message["role"] == "user")
    text = text_of(blocks_of(asked["content"]))
    if text.endswith(pairwise.REQUEST):
        return structured(request, _preference(_EXHIBIT.findall(text)))
    lines = [
        line.strip()
        for _, title, content in _EXHIBIT.findall(text)
        if not _NOT_THE_AGENTS.search(title)
        for line in _without_user_turns(content).splitlines()
    ]
    claims = map(json.loads, _CLAIM.findall(_EXHIBIT.sub("", text)))
    verdicts = [_verdict(claim["claim"], claim["text"], lines) for claim in claims]
    return structured(request, {"verdicts": verdicts})


def _preference(exhibits: list[tuple[str, str, str]]) -> dict[str, str]:
    """The output that has more of the words of the task and of what the suite expects wins."""

    def words_in(*titles: str) -> set[str]:
        text = " ".join(content for _, title, content in exhibits if title.startswith(titles, 1))
        return set(re.findall(r"\w{4,}", text.lower()))

    wanted = words_in("the user's request", "the suite's", "what the suite", "the input file")
    first, second = (len(wanted & words_in(f"output {letter}: ")) for letter in "AB")
    return {
        "reason": f"The scripted judge found {first} of the task's words in A, and {second} in B.",
        "winner": "tie" if first == second else "A" if first > second else "B",
    }


def _without_user_turns(content: str) -> str:
    return re.sub(r"^\[user\] .*(?:\n  .*)*", "", content, flags=re.MULTILINE)


def _verdict(number: int, claim: str, lines: list[str]) -> dict[str, Any]:
    phrases = _QUOTED.findall(claim.lower())
    words = re.findall(r"[^\W\d]{4,}|\d+(?:\.\d+)*", claim.lower())
    terms = list(dict.fromkeys(phrases or (word for word in words if not _FILLER.fullmatch(word))))
    work = "\n".join(lines).lower()
    found = [term for term in terms if term in work]
    share = len(found) / len(terms) if terms else 0.0
    present = share >= (1 if phrases else 0.5)
    denied = bool(_DENIAL.search(_QUOTED.sub("", claim)))
    passed, score = present != denied, 1 - share if denied else share
    best = max(
        lines, key=lambda line: (sum(t in line.lower() for t in found), -len(line)), default=""
    )
    return {
        "claim": number,
        "quote": best[:200] if found else "",
        "reason": f"The scripted judge found {len(found)} of {counted(len(terms), 'term')}.",
        "cannot_tell": False,
        "score": max(score, 0.5) if passed else score,
        "passed": passed,
    }
