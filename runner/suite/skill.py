"""The thing under test: a skill folder, or a plugin that holds skills."""

from pathlib import Path
from typing import Any

from runner.record import Record


class Skill(Record):
    path: Path
    """The folder that holds SKILL.md."""
    name: str
    folder: str
    """The name of the folder that it is installed in. Claude Code answers to both names."""
    description: str = ""
    frontmatter: dict[str, Any] = {}
    text: str | None = None
    """A SKILL.md to install, alone, in place of the folder's contents."""


class Plugin(Record):
    path: Path
    name: str
    skills: tuple[Skill, ...] = ()
