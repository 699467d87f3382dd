"""Recognizes formats that evalrun does not support, and says what to do about each."""

import re
from collections.abc import Collection
from pathlib import Path
from typing import Any

from runner.suite.read import shape

_AS_FOLDERS = "Give each case a folder, with its prompt in prompt.md and its claims in rubric.md"
_AS_CASES = "Write each case with its own `prompt` and `checks`"


def _reason(what: str, advice: str) -> str:
    return f"{what} are not read. {advice}"


LONE_PROMPT = _reason("Prompts with no rubric", "List what must be true in a rubric.md beside it")
_MARKDOWN = _reason("Markdown scenarios", _AS_FOLDERS)
_PROGRAM = _reason("Evals written as programs", f"{_AS_CASES}; a `command` check can run a script")
_AGENT_EVAL = _reason("Vercel's agent-eval tasks", f"{_AS_CASES}, with EVAL.ts run by a `command`")
_PROMPTFOO = _reason("promptfoo's prompt templates", _AS_CASES)
_WAZA = _reason("waza's task files", _AS_CASES)
_AXIS_CONFIG = "this holds settings for AXIS, and no cases. Its scenarios are read one by one"

_PROGRAMS = r"[cm]?[jt]sx?|py|sh|rb|go"
_BY_SUFFIX = {
    "md|markdown|mdx": _MARKDOWN,
    "txt|rst": _reason("Cases in plain text", _AS_FOLDERS),
    "feature": _reason("Gherkin features", _AS_CASES),
    "toml": _reason("Suites in TOML", "Save it as YAML or JSON"),
    "xml": _reason("Suites in XML", "Save it as YAML or JSON"),
    "xlsx?|ods|numbers": _reason("Workbooks", "Export the sheet as CSV"),
    _PROGRAMS: _PROGRAM,
}
_ABOUT_TESTING = re.compile(r"(.*[._-])?(evals?|evaluations|tests?|testing|scenarios)")
_NAMED_LIKE_CASES = re.compile(
    r"(.*[._-])?(evals|scenarios?|(test[_-]?)?cases|triggers?|queries)\.(md|txt|toml|xml|xlsx?|ods)"
    rf"|.*\.feature|.*\.evals?\.(md|{_PROGRAMS})|eval\.(toml|xml)"
)


def of_folder(names: Collection[str]) -> str | None:
    """Return why a folder with these lower-case entries is unsupported, if its format is known."""
    for known, marks in (
        (_MARKDOWN, ("scenario.md", "prompt.txt")),
        (_AGENT_EVAL, ("prompt.md", "eval.ts")),
        (_AGENT_EVAL, ("prompt.md", "eval.tsx")),
    ):
        if all(mark in names for mark in marks):
            return known
    return None


def of_file(path: Path, *, named: bool) -> str | None:
    """Return why a file is unsupported. Unless the user `named` it, it must look like cases."""
    if not named and not _looks_like_cases(path):
        return None
    suffix = path.suffix[1:].lower()
    return next((known for ends, known in _BY_SUFFIX.items() if re.fullmatch(ends, suffix)), None)


def _looks_like_cases(path: Path) -> bool:
    above = path.parent.parts[-3:]
    if path.suffix in (".ts", ".js") and any(name.endswith("scenarios") for name in above[-2:]):
        return True
    is_among_tests = any(map(_ABOUT_TESTING.fullmatch, above))
    return is_among_tests and bool(_NAMED_LIKE_CASES.fullmatch(path.name.lower()))


def unread_reason(value: Any) -> str | None:
    """Return why a parsed file is not read, if it is in a format that is known and not read."""
    match value:
        case {"scenarios": str(), "agents": _}:
            return _AXIS_CONFIG
        case {"tasks": [str(), *_]} | {"tasks_from": str()} | {"inputs": {"prompt": str()}}:
            return None if shape.is_case(value) else _WAZA
        case {"tests": [{"vars": _} as test, *_]} | [{"vars": _} as test, *_]:
            return None if shape.is_case(test) else _PROMPTFOO
        case {"prompts": _, "providers": _}:
            return _PROMPTFOO
    return None
