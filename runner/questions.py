"""Finds the questions that an agent asked the user, in its messages and through its tools."""

import re
from collections.abc import Iterator

from runner.trace import AgentQuestion, AssistantEvent, ToolCall, Trace, UserEvent

MAX_TRAILING = 300
"""A message that goes on for more characters after its last question does not end on it."""

_NOT_PROSE = re.compile(r"(?ms)^[ \t]*(```|~~~).*?(?:^[ \t]*\1|\Z)|^[ \t]*(?:#+ |>)[^\n]*")
_LIST_ITEM = re.compile(r"\s*(?:[-*•|]|\(?\w{1,2}[.)])\s")
_SENTENCE_END = re.compile(r"(?<=[.!?])\s+(?=[^a-z(])|(?<=[?])\s+(?=[a-z])|(?<=[。！？])")  # noqa: RUF001
_QUESTION = re.compile(
    r"[?？؟][*_]*(?:\s*\(.*\))?\s*$"  # noqa: RUF001
    r"|\bplease (?:tell|confirm|choose|pick|provide|specify|select)\b"
    r"|\b(?:tell me|let me know) (?:which|what|whether|where|when|who|how)\b",
    re.IGNORECASE,
)


def closing_questions(message: str) -> list[str]:
    """Return a message's questions, if it ends on one. A list of choices may follow it."""
    questions: list[str] = []
    trailing = 0
    for line in _NOT_PROSE.sub("", message[-20_000:]).splitlines():
        item = _LIST_ITEM.match(line)
        for sentence in _SENTENCE_END.split(line[item.end() if item else 0 :]):
            if _QUESTION.search(sentence[-1000:]):
                questions.append(sentence.strip())
                trailing = 0
            elif not item:
                trailing += len(sentence.strip())
    return questions if trailing <= MAX_TRAILING else []


def mentions(text: str, phrase: str) -> bool:
    """Whether the text holds the phrase, whatever its letter case, spacing and emphasis."""
    return _folded(phrase) in _folded(text)


def _folded(text: str) -> str:
    return " ".join(re.sub(r"[*`]", "", text).casefold().split())


def questions_of(trace: Trace) -> list[AgentQuestion]:
    """Return every question of a trial in order, each with the reply that it got."""
    return sorted((*trace.tool_questions, *_in_messages(trace)), key=lambda it: it.position)


def _in_messages(trace: Trace) -> Iterator[AgentQuestion]:
    last: tuple[int, str] | None = None  # The turn's last message, unless a call came after it.
    for position, event in enumerate((*trace.events, None)):
        if event and event.executor_id:
            continue
        if isinstance(event, AssistantEvent):
            last = position, event.content
        elif isinstance(event, ToolCall):
            last = None
        elif last and (event is None or isinstance(event, UserEvent)):
            for text in closing_questions(last[1]):
                reply = event.content if event else None
                yield AgentQuestion(text=text, how="message", reply=reply, position=last[0])
            last = None
