"""Formats that evalrun recognizes and does not read, so that it can name them."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any


@dataclass(frozen=True)
class Unread:
    name: str
    """In the plural, as in "Markdown scenarios"."""
    advice: str

    @property
    def refusal(self) -> str:
        return f"{self.name} are not read. {self.advice}"


_MARKDOWN = Unread(
    "Markdown scenarios",
    "Give each case a folder, with its prompt in prompt.md and its claims in rubric.md",
)
_PROMPTFOO = Unread(
    "promptfoo configurations", "Write each test's prompt out in full, with its `assert` list"
)
_BY_FILE_NAME = ((r"scenario\.md", _MARKDOWN),)


def by_file_name(path: Path) -> Unread | None:
    name = path.name.lower()
    return next((known for pattern, known in _BY_FILE_NAME if re.fullmatch(pattern, name)), None)


def unread_reason(value: Any) -> str | None:
    """Return why a parsed file is not read, if it is in a format that is known and not read."""
    if isinstance(value, dict) and {"prompts", "providers"} <= value.keys():
        return _PROMPTFOO.refusal
    return None
