"""The two formats for WebMCP pages: scenarios with scored expectations, and Chrome's evals."""

import json
from typing import Any

from runner.suite.checks import Check, Judge
from runner.suite.model import DirectCall, PastTurn
from runner.suite.read.checks import calls
from runner.suite.read.node import Node
from runner.suite.read.vocabulary import Fields, Key, Vocabulary

PASS_SCORE = 0.7
_TOOL_WEIGHT, _JUDGE_WEIGHT = 0.4, 0.6

_EXPECTATIONS = Vocabulary(
    Key("toolCalls"), Key("forbiddenToolCalls"), Key("postConditions", also="postCondition")
)
_MESSAGE = Vocabulary(
    Key("role"), Key("type"), Key("content", also="text prompt user"), Key("name"),
    Key("arguments"), Key("response"), Key("checks", also="expectations assertions"),
)  # fmt: skip
_ROLES = {"user": "user", "human": "user", "model": "assistant", "assistant": "assistant"}


def is_scored(node: Node) -> bool:
    return node.is_mapping and any(map(_EXPECTATIONS.meaning, node.value))


def scored_expectations(node: Node) -> list[Check]:
    fields = _EXPECTATIONS.read(node)
    tools = calls.scored(fields["toolCalls"], fields["forbiddenToolCalls"])
    conditions = [item.text(blank=True).strip() for item in fields["postConditions"].items()]
    checks: list[Check] = []
    if tools.expected or tools.forbidden:
        checks.append(tools.replace(weight=_TOOL_WEIGHT))
    if any(conditions):
        criteria = "\n".join(conditions)
        checks.append(Judge(criteria=criteria, weight=_JUDGE_WEIGHT, partial_credit=True))
    return checks


def conversation(node: Node) -> dict[str, Any]:
    """A list of messages as a case's prompt and the turns around it.

    Messages from the user alone are sent one by one. With anyone else's among them they are a
    past to go on from, and the user's last one is the prompt.
    """
    turns: list[PastTurn] = []
    waiting: list[tuple[Node, DirectCall]] = []
    for item in node.items():
        if not item.is_mapping:
            turns.append(PastTurn(role="user", text=item.text()))
        elif turn := _turn(_MESSAGE.read(item), waiting):
            turns.append(turn)
    for item, _ in waiting:
        item.fail("this functioncall has no functionresponse after it. Add one")
    from_user = [index for index, turn in enumerate(turns) if turn.role == "user"]
    if not from_user:
        node.fail("has no message from the user. Add one")
        return {"prompt": ""}
    if len(from_user) == len(turns):
        return {"prompt": turns[0].text, "followups": tuple(turn.text for turn in turns[1:])}
    return {
        "prompt": turns[from_user[-1]].text,
        "before_prompt": tuple(turns[: from_user[-1]]),
        "after_prompt": tuple(turns[from_user[-1] + 1 :]),
    }


def checks_in(message: Node) -> list[Node]:
    entries = message.entries().values() if message.is_mapping else ()
    return _MESSAGE.sort(message, entries)[0].every("checks")


def _turn(fields: Fields, waiting: list[tuple[Node, DirectCall]]) -> PastTurn | None:
    kind = fields["type"].text().lower() if fields["type"] else "message"
    if kind == "functioncall":
        call = DirectCall(tool=fields["name"].text(), arguments=fields["arguments"].mapping())
        waiting.append((fields.owner, call))
    elif kind == "functionresponse":
        for index, (_, call) in enumerate(waiting):
            if call.tool == fields["name"].value:
                del waiting[index]
                result = json.dumps(fields["response"].data(), ensure_ascii=False)
                return PastTurn(role="tool", call=call, text=result)
        fields.owner.fail("this functionresponse has no functioncall before it. Add one")
    elif kind != "message":
        fields["type"].must_be("message, functioncall or functionresponse")
    elif role := _ROLES.get(fields["role"].text().lower() if fields["role"] else "user"):
        return PastTurn.model_validate({"role": role, "text": fields["content"].text()})
    else:
        fields["role"].must_be("user, model or assistant")
    return None
