"""Resolves a check's target (the answer, a file, the trace) to the text that it searches."""

import codecs
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import assert_never

from runner.documents import Damaged, UnreadableDocument, read_document
from runner.grading.checks.calls import calls_of, results_of
from runner.grading.checks.files import created_paths, read_files
from runner.grading.checks.outcome import compact
from runner.suite.checks import Target
from runner.trace import Trace
from runner.trial import Attempt, Trial

_SOURCES = {
    "answer": "the answer",
    "trace": "the trace",
    "created_paths": "the list of created files",
    "mock_calls": "the record of mocked calls",
}
_PARTS = {"all": "{}", "first_line": "the first line of {}", "after_first_line": "the body of {}"}


@dataclass(frozen=True)
class Text:
    name: str
    content: str
    size: int | None = None
    """The length of a binary file, which is not that of the text that was read from it."""
    from_document: bool = False
    unread: str = ""
    """What is missing from `content` and why, as a sentence."""
    damage: str = ""
    """Why the file cannot be opened at all, as a sentence."""


def name_of(target: Target) -> str:
    return _PARTS[target.part].format(_SOURCES.get(target.source) or target.path)


def texts_of(
    target: Target, trial: Trial, attempt: Attempt, *, open_documents: bool = True
) -> Iterator[Text]:
    """Yield the target's text. A file target yields one per matching file, so possibly none."""
    trace = attempt.trace
    match target.source:
        case "file":
            for path, data in read_files(attempt, target.path or ""):
                yield _file(target.replace(path=path), data, open_documents)
        case "answer":
            yield _part(target, trace.final_answer or "")
        case "created_paths":
            yield _part(target, "\n".join(created_paths(attempt)))
        case "trace":
            yield _part(target, _trace_lines(trace))
        case "mock_calls":
            yield _part(target, _mock_lines(trial, trace))
        case _:
            assert_never(target.source)


def decoded(data: bytes) -> str:
    has_utf16_mark = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    return data.decode("utf-16" if has_utf16_mark else "utf-8-sig", errors="replace")


def is_binary(text: str) -> bool:
    """Whether what `decoded` returned was not text."""
    return "\0" in text or text.count("\ufffd") > len(text) / 10


def _file(target: Target, data: bytes, open_documents: bool) -> Text:
    path = target.path or ""
    try:
        document = read_document(path, data) if open_documents else None
    except Damaged as error:
        return Text(path, "", damage=f"{path} is damaged: {error}.")
    except UnreadableDocument as error:
        return Text(path, "", unread=f"{path} could not be read: {error}.")
    if document is None:
        text = _part(target, decoded(data))
        is_whole_binary = target.part == "all" and (
            "\ufffd" in text.content or "\0" in text.content
        )
        return replace(text, size=len(data)) if is_whole_binary else text
    unread = f"Not read in {path}: {'; '.join(document.gaps)}." if document.gaps else ""
    return replace(_part(target, document.text), from_document=True, unread=unread)


def _part(target: Target, text: str) -> Text:
    if target.part != "all":
        first, _, rest = text.lstrip().partition("\n")
        text = first.rstrip() if target.part == "first_line" else rest
    return Text(name_of(target), text)


def _trace_lines(trace: Trace) -> str:
    """Return the trace as JSON lines. Calls use the API's form, which suites' patterns expect."""
    calls_of(trace)
    lines = []
    for event in trace.events:
        line = event.model_dump(exclude={"timestamp"}, exclude_none=True)
        if event.type == "tool_call":
            call = {"id": event.tool_call_id, "name": event.tool, "input": event.params}
            line = {"type": "tool_use", **call}
        lines.append(compact(line))
    return "\n".join(lines)


def _mock_lines(trial: Trial, trace: Trace) -> str:
    results = results_of(trace)
    endings = tuple(f"_{mock.server}__{mock.name}" for mock in trial.case.mocks)
    lines = []
    for call in calls_of(trace):
        if call.tool.startswith("mcp_") and call.tool.endswith(endings):
            result = results.get(call.tool_call_id)
            output = result.result if result else None
            lines.append(compact({"tool": call.tool, "input": call.params, "output": output}))
    return "\n".join(lines)
