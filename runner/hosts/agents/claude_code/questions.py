"""Claude Code's tools for asking the user: answers their requests, and reads their results."""

import re
from collections.abc import Callable, Sequence

import orjson

from runner.hosts.lenient_json import Json, mapping, mappings, text
from runner.hosts.sandboxed.responder import ToolPrompt
from runner.trace import AgentQuestion, ToolCall

ASK, PLAN = "AskUserQuestion", "ExitPlanMode"
PLAN_QUESTION = "Do you approve the plan?"
NO_ANSWER = "(The user gave no answer.)"
_APPROVES = re.compile(r"\W*(approved?|yes|y|ok(ay)?|go ahead|proceed|accept(ed)?)\W*", re.I)
_NOT_APPROVED = "The user did not approve the plan, and said: "
_NOT_PERMITTED = "Permission to use this tool has been denied."


def prompts_in(tool: str, arguments: Json) -> list[ToolPrompt]:
    if tool == PLAN:
        return [ToolPrompt(PLAN_QUESTION, "plan approval", plan=text(arguments.get("plan")))]
    return [
        ToolPrompt(
            text(question.get("question")),
            text(question.get("header")),
            tuple(text(option.get("label")) for option in mappings(question.get("options"))),
            allows_several=question.get("multiSelect") is True,
        )
        for question in mappings(arguments.get("questions") if tool == ASK else None)
    ]


def is_question(event: Json) -> bool:
    return mapping(event.get("request")).get("tool_name") in (ASK, PLAN)


def respond(event: Json, answer: Callable[[Sequence[ToolPrompt]], list[str | None]]) -> bytes:
    """The line of input that settles a `can_use_tool` request. Any other tool is denied."""
    request = mapping(event.get("request"))
    tool, arguments = text(request.get("tool_name")), mapping(request.get("input"))
    prompts = prompts_in(tool, arguments)
    replies = answer(prompts) if prompts else []
    decision: Json = {"behavior": "deny", "message": _NOT_PERMITTED}
    if tool == ASK:
        answers = {
            it.text: _as_label(it, reply) for it, reply in zip(prompts, replies, strict=True)
        }
        decision = {"behavior": "allow", "updatedInput": arguments | {"answers": answers}}
    elif tool == PLAN and _APPROVES.fullmatch(replies[0] or ""):
        decision = {"behavior": "allow", "updatedInput": arguments}
    elif tool == PLAN:
        decision["message"] = _NOT_APPROVED + replies[0] if replies[0] else NO_ANSWER
    response = {"subtype": "success", "request_id": event.get("request_id"), "response": decision}
    line = {"type": "control_response", "response": response}
    return orjson.dumps(line, option=orjson.OPT_APPEND_NEWLINE)


def _as_label(prompt: ToolPrompt, reply: str | None) -> str:
    """A reply that names a choice is given as that choice's label, as a click would be."""
    if reply is None:
        return NO_ANSWER
    labels = {it.removesuffix(" (Recommended)").casefold(): it for it in prompt.choices}
    parts = [part.strip() for part in (reply.split(",") if prompt.allows_several else [reply])]
    if reply.casefold() in labels or not any(part.casefold() in labels for part in parts):
        return labels.get(reply.casefold(), reply)
    return ", ".join(labels.get(part.casefold(), part) for part in parts)


class QuestionLog:
    """Follows a stream's calls of those tools, and the replies in their results."""

    def __init__(self) -> None:
        self._by_call: dict[str, list[AgentQuestion]] = {}

    @property
    def questions(self) -> tuple[AgentQuestion, ...]:
        return tuple(question for asked in self._by_call.values() for question in asked)

    def __contains__(self, call_id: str) -> bool:
        return call_id in self._by_call

    def add_call(self, call: ToolCall, position: int) -> None:
        if prompts := prompts_in(call.tool, call.params):
            self._by_call[call.tool_call_id] = [
                AgentQuestion(
                    text=it.text, how="plan" if call.tool == PLAN else "tool", position=position
                )
                for it in prompts
            ]

    def add_result(self, call_id: str, result: str, details: Json, *, failed: bool) -> None:
        answers = mapping(details.get("answers"))
        for number, question in enumerate(asked := self._by_call.get(call_id, [])):
            if question.how == "plan":
                reply = result.partition(_NOT_APPROVED)[2] if failed else "approve"
            else:
                reply = text(answers.get(question.text))
            asked[number] = question.replace(reply=reply if reply not in ("", NO_ANSWER) else None)
