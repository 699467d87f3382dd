"""The thing under test: a skill folder, or a plugin that holds skills."""

import os
from pathlib import Path
from typing import Any

from runner.errors import Problem, SuiteError, UsageError
from runner.record import Record
from runner.suite.files.decoding import read_text
from runner.suite.files.json_text import parse_json
from runner.suite.files.tree import Unreadable, plain
from runner.suite.frontmatter import read_frontmatter
from runner.suite.frontmatter import with_description as with_description

MANIFEST = Path(".claude-plugin", "plugin.json")


class Skill(Record):
    path: Path
    """The folder that holds SKILL.md."""
    name: str
    folder: str
    """The name of the folder that it is installed in. Claude Code answers to both names."""
    description: str = ""
    """Empty where it has none. Claude Code then shows the body's first line."""
    frontmatter: dict[str, Any] = {}
    text: str | None = None
    """A SKILL.md to install, alone, in place of the folder's contents."""
    warnings: tuple[str, ...] = ()
    """Where Claude Code will read less of SKILL.md than its author meant, with file and line."""


class Plugin(Record):
    path: Path
    name: str
    skills: tuple[Skill, ...] = ()


def is_skill(path: Path) -> bool:
    return os.path.isfile(path / "SKILL.md")  # noqa: PTH113 (Path raises on an overlong name)


def is_plugin(path: Path) -> bool:
    return os.path.isfile(path / MANIFEST)  # noqa: PTH113


def load_skill(path: Path) -> Skill:
    """From a SKILL.md or the folder that holds it."""
    folder = _absolute(path)
    folder = folder.parent if folder.name == "SKILL.md" else folder
    file = folder / "SKILL.md"
    if not is_skill(folder):
        raise UsageError(f"{path} holds no SKILL.md.", fix="Give the folder of a skill.")
    try:
        data = file.read_bytes()
    except OSError as error:
        raise SuiteError([Problem(file, f"cannot be read: {error.strerror}")]) from None
    text = data.decode("utf-8", "replace")
    found = read_frontmatter(text)
    faults = [Problem(file, found.fault, found.fault_line)] if found.fault else []
    if text.encode() != data:
        faults.insert(0, Problem(file, "Claude Code reads only UTF-8. Save the file as UTF-8"))
    return Skill(
        path=folder.resolve(),
        name=_text(found.fields.get("name")) or folder.name,
        folder=folder.name,
        description=_text(found.fields.get("description")),
        frontmatter=found.fields,
        warnings=tuple(map(str, faults)),
    )


def load_plugin(path: Path) -> Plugin:
    """From the folder that holds .claude-plugin/plugin.json."""
    folder = _absolute(path).resolve()
    manifest = read_manifest(folder)
    listed = manifest.get("skills") or []
    places = [folder / "skills"]
    places += [folder / str(entry) for entry in (listed if isinstance(listed, list) else [listed])]
    found = {skill.resolve(): skill for place in places for skill in skill_folders(place)}
    return Plugin(
        path=folder,
        name=_text(manifest.get("name")) or folder.name,
        skills=tuple(load_skill(skill) for skill in found.values() or skill_folders(folder)),
    )


def load_skills(path: Path) -> tuple[tuple[Skill, ...], tuple[Plugin, ...]]:
    """Everything in a SKILL.md, a skill folder, a plugin, or a folder of skills and plugins."""
    folder = _absolute(path)
    if is_plugin(folder):
        return (), (load_plugin(folder),)
    if folder.name == "SKILL.md" or is_skill(folder):
        return (load_skill(folder),), ()
    for place in (folder, folder / "skills", folder / ".claude" / "skills"):
        plugins = [child for child in _children(place) if is_plugin(child)]
        skills = [child for child in skill_folders(place) if child not in plugins]
        if skills or plugins:
            return tuple(map(load_skill, skills)), tuple(map(load_plugin, plugins))
    raise UsageError(
        f"{path} holds no skill." if folder.exists() else f"{path} does not exist.",
        fix="Give a folder with a SKILL.md, a folder of such folders, or a plugin.",
    )


def skill_warnings(path: Path | None) -> list[str]:
    """What is wrong with the SKILL.md files that `load_skills` finds there."""
    skills, plugins = load_skills(path) if path else ((), ())
    inside = (skill for plugin in plugins for skill in plugin.skills)
    return [warning for skill in (*skills, *inside) for warning in skill.warnings]


def read_manifest(plugin: Path) -> dict[str, Any]:
    if not is_plugin(plugin):
        raise UsageError(f"{plugin} holds no {MANIFEST}.", fix="Give the folder of a plugin.")
    try:
        manifest = plain(parse_json(read_text(plugin / MANIFEST).text))
    except Unreadable as error:
        raise SuiteError([Problem(plugin / MANIFEST, str(error), error.line)]) from None
    if not isinstance(manifest, dict):
        raise SuiteError([Problem(plugin / MANIFEST, "must be a JSON object with a `name`")])
    return manifest


def skill_folders(place: Path) -> list[Path]:
    """The folder itself if it is a skill, else the skills directly in it."""
    return [place] if is_skill(place) else [child for child in _children(place) if is_skill(child)]


def _children(folder: Path) -> list[Path]:
    try:
        return sorted(folder.iterdir())
    except (OSError, ValueError):
        return []


def _absolute(path: Path) -> Path:
    # Links are not followed: a linked skill is installed under the link's name.
    return Path(os.path.abspath(path))  # noqa: PTH100


def _text(value: Any) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    return str(value).strip() if isinstance(value, str | int | float) else ""
