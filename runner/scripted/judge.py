"""A scripted judge. It understands nothing, but its verdicts follow from what it is shown.

A claim passes where the agent's work holds every phrase that the claim quotes or, if it quotes
none, at least half of its words. A claim with "not", "never" or "no" in it passes where that fails.
"""

import json
import re
from typing import Any

from runner.grading.question import ROLE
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
    """One script that plays both parts."""
    return lambda request: (judge if is_judge_request(request) else agent)(request)


def structured(request: Request, data: dict[str, Any]) -> Reply:
    """`data` as the API's structured output gives it, or as Claude Code's tool takes it."""
    if "StructuredOutput" not in request.tools:
        return Reply(json.dumps(data))
    return Reply("Done.") if request.step else call("StructuredOutput", **data)


def judge(request: Request) -> Reply:
    asked = next(message for message in request.body["messages"] if message["role"] == "user")
    text = text_of(blocks_of(asked["content"]))
    lines = [
        line.strip()
        for _, title, content in _EXHIBIT.findall(text)
        if not _NOT_THE_AGENTS.search(title)
        for line in _without_user_turns(content).splitlines()
    ]
    claims = map(json.loads, _CLAIM.findall(_EXHIBIT.sub("", text)))
    verdicts = [_verdict(claim["claim"], claim["text"], lines) for claim in claims]
    return structured(request, {"verdicts": verdicts})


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
    best = max(
        lines, key=lambda line: (sum(t in line.lower() for t in found), -len(line)), default=""
    )
    return {
        "claim": number,
        "quote": best[:200] if found else "",
        "reason": f"The scripted judge found {len(found)} of {counted(len(terms), 'term')}.",
        "score": 1 - share if denied else share,
        "passed": present != denied,
    }
