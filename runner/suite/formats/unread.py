"""Formats that evalrun recognizes and does not read, so that it can name them."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from runner.suite.read import shape

_AS_FOLDERS = "Give each case a folder, with its prompt in prompt.md and its claims in rubric.md"
_AS_CASES = "Write each case with its own `prompt` and `checks`"


@dataclass(frozen=True)
class Unread:
    name: str
    """In the plural, as in "Markdown scenarios"."""
    advice: str

    @property
    def refusal(self) -> str:
        return f"{self.name} are not read. {self.advice}"


LONE_PROMPT = Unread("Prompts with no rubric", "List what must be true in a rubric.md beside it")
_MARKDOWN = Unread("Markdown scenarios", _AS_FOLDERS)
_PROGRAM = Unread("Evals written as programs", f"{_AS_CASES}; a `command` check can run a script")
_HARBOR = Unread("Harbor and SkillsBench tasks", f"{_AS_CASES}, with the verifier as a `command`")
_AGENT_EVAL = Unread("Vercel's agent-eval tasks", f"{_AS_CASES}, with EVAL.ts run by a `command`")
_PROMPTFOO = Unread("promptfoo's prompt templates", _AS_CASES)
_WAZA = Unread("waza's task files", _AS_CASES)
_AXIS_CONFIG = "this holds settings for AXIS, and no cases. Its scenarios are read one by one"

_PROGRAMS = r"[cm]?[jt]sx?|py|sh|rb|go"
_BY_SUFFIX = {
    "md|markdown|mdx": _MARKDOWN,
    "txt|rst": Unread("Cases in plain text", _AS_FOLDERS),
    "feature": Unread("Gherkin features", _AS_CASES),
    "toml": Unread("Suites in TOML", "Save it as YAML or JSON"),
    "xml": Unread("Suites in XML", "Save it as YAML or JSON"),
    "xlsx?|ods|numbers": Unread("Workbooks", "Export the sheet as CSV"),
    _PROGRAMS: _PROGRAM,
}
_ABOUT_TESTING = re.compile(r"(.*[._-])?(evals?|evaluations|tests?|testing|scenarios)")
_NAMED_LIKE_CASES = re.compile(
    r"(.*[._-])?(evals|scenarios?|(test[_-]?)?cases|triggers?|queries)\.(md|txt|toml|xml|xlsx?|ods)"
    rf"|.*\.feature|.*\.evals?\.(md|{_PROGRAMS})|eval\.(toml|xml)"
)


def of_folder(names: Collection[str]) -> Unread | None:
    """`names` are those of the folder's entries, in lower case."""
    for known, marks in (
        (_MARKDOWN, ("scenario.md", "prompt.txt")),
        (_HARBOR, ("instruction.md", "task.toml")),
        (_HARBOR, ("task.md", "verifier")),
        (_AGENT_EVAL, ("prompt.md", "eval.ts")),
        (_AGENT_EVAL, ("prompt.md", "eval.tsx")),
    ):
        if all(mark in names for mark in marks):
            return known
    return None


def of_file(path: Path, *, named: bool) -> Unread | None:
    """A file that was merely found, rather than `named` by the user, must look like cases."""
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
            return None if shape.is_case(value) else _WAZA.refusal
        case {"tests": [{"vars": _} as test, *_]} | [{"vars": _} as test, *_]:
            return None if shape.is_case(test) else _PROMPTFOO.refusal
        case {"prompts": _, "providers": _}:
            return _PROMPTFOO.refusal
    return None
