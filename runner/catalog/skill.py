"""Loads skills and plugins from disk, and looks skills up by name."""

import os
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from pydantic import Field, ValidationInfo, field_validator

from runner.catalog.frontmatter import read_frontmatter
from runner.catalog.frontmatter import with_description as with_description
from runner.catalog.identity import SkillId
from runner.catalog.manifest import MANIFEST as MANIFEST
from runner.catalog.manifest import MARKETPLACE, Manifest, listed_paths, marketplace_entries
from runner.catalog.manifest import is_plugin as is_plugin
from runner.catalog.manifest import read_manifest as read_manifest
from runner.errors import Problem, SuiteError, UsageError
from runner.paths import canonical, on_disk
from runner.record import Record


class Skill(Record):
    path: Path
    """The folder that holds SKILL.md."""
    named_as: Path | None = Field(default=None, exclude=True)
    """The path that led to it, which may be a link."""
    name: str
    """Without its plugin's prefix."""
    folder: str
    """The name of the folder that it is installed in. Claude Code answers to both names."""
    plugin: str | None = None
    location: str | None = None
    """Where it is installed in its plugin, as a relative path."""
    description: str = ""
    """Empty where it has none. Claude Code then shows the body's first line."""
    frontmatter: dict[str, Any] = {}
    text: str | None = None
    """A SKILL.md to install in place of the folder's own."""
    warnings: tuple[str, ...] = ()
    """Where Claude Code will read less of SKILL.md than its author meant, with file and line."""

    @property
    def id(self) -> SkillId:
        return SkillId(self.name, self.plugin)

    def flag(self, key: str, *, default: bool = False) -> bool:
        """A yes-or-no field of the frontmatter, read as Claude Code reads it."""
        return str(self.frontmatter.get(key, default)).lower() in ("true", "yes", "on", "1")

    def read(self) -> bytes:
        """The SKILL.md that is installed."""
        return self.text.encode() if self.text else (self.path / "SKILL.md").read_bytes()


class Plugin(Record):
    path: Path
    name: str
    skills: tuple[Skill, ...] = ()
    entry: Manifest | None = None
    """Its entry in a marketplace, where that stands in for a plugin.json."""
    implied: bool = False
    """True where the user named skills that lie in it, and not the plugin itself."""

    @field_validator("skills")
    @classmethod
    def _in_this_plugin(cls, skills: tuple[Skill, ...], info: ValidationInfo) -> tuple[Skill, ...]:
        return tuple(skill.replace(plugin=info.data.get("name")) for skill in skills)

    @property
    def manifest(self) -> Manifest:
        return self.entry or (read_manifest(self.path) if is_plugin(self.path) else {})

    @property
    def has_servers(self) -> bool:
        return "mcpServers" in self.manifest or (self.path / ".mcp.json").exists()


def skills_named(name: str, skills: Iterable[Skill]) -> list[Skill]:
    """The skills that a name in a suite stands for. More than one means that it is ambiguous.

    A full identity counts first, then a name without its plugin, then a folder's name. A
    `plugin:name` also stands for a skill of that name that is installed by itself.
    """
    wanted, skills = SkillId.parse(name), list(skills)
    return (
        [s for s in skills if name == str(s.id)]
        or [s for s in skills if name == s.name]
        or [s for s in skills if name in (s.folder, str(SkillId(s.folder, s.plugin)))]
        or [s for s in skills if s.plugin is None and wanted.name in (s.name, s.folder)]
    )


def shortest_name(skill: Skill, among: Iterable[Skill]) -> str:
    """The skill's name, with its plugin only where another skill has the same name."""
    has_namesake = any(other.name == skill.name and other.id != skill.id for other in among)
    return str(skill.id) if has_namesake else skill.name


def with_distinct_names(skills: Sequence[Skill]) -> tuple[Skill, ...]:
    """Rename skills that share a `name` after their folders, as Claude Code does."""
    folders: dict[SkillId, set[str]] = {}
    for skill in skills:
        folders.setdefault(skill.id, set()).add(skill.folder)
    return tuple(s.replace(name=s.folder) if len(folders[s.id]) > 1 else s for s in skills)


def is_skill(path: Path) -> bool:
    return os.path.isfile(path / "SKILL.md")  # noqa: PTH113 (Path raises on an overlong name)


def load_skill(path: Path) -> Skill:
    """Load a skill from its SKILL.md or its folder."""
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
        path=canonical(folder),
        named_as=folder,
        name=_text(found.fields.get("name")) or folder.name,
        folder=folder.name,
        description=_text(found.fields.get("description")),
        frontmatter=found.fields,
        warnings=tuple(map(str, faults)),
    )


def load_plugin(path: Path, entry: Manifest | None = None) -> Plugin:
    """Load a plugin's folder. `entry` is its marketplace entry, if it has no plugin.json."""
    folder = canonical(path)
    manifest = entry or (read_manifest(folder) if is_plugin(folder) else {})
    name = _text(manifest.get("name")) or folder.name
    skills = []
    for place in _plugin_skill_folders(folder, manifest, is_entry=entry is not None):
        skill, location = load_skill(place), os.path.relpath(place, folder)
        skills.append(skill.replace(name=skill.name.removeprefix(f"{name}:"), location=location))
    return Plugin(path=folder, name=name, skills=with_distinct_names(skills), entry=entry)


def _plugin_skill_folders(plugin: Path, manifest: Manifest, *, is_entry: bool) -> list[Path]:
    listed = [_absolute(plugin / path) for path in listed_paths(manifest, "skills")]
    # Plugins that share their marketplace's folder have only the skills that each lists.
    shares_folder = is_entry and listed and (plugin / MARKETPLACE).is_file()
    places = listed if shares_folder else [plugin / "skills", *listed]
    found: dict[Path, Path] = {}
    for place in places:
        for skill in skill_folders(place) if place.is_relative_to(plugin) else ():
            found.setdefault(skill.resolve(), skill)
    return list(found.values()) or ([plugin] if is_skill(plugin) else [])


class PluginFinder:
    """Finds the plugins that skills lie in, and reads each plugin only once."""

    def __init__(self) -> None:
        self._by_folder: dict[Path, dict[Path, tuple[Path, Manifest | None]]] = {}
        self._loaded: dict[tuple[Path, str | None], Plugin] = {}

    def of(self, place: Path) -> Plugin | None:
        """Return the skill's plugin. For a link, look around the link first, then its target."""
        skill = canonical(place)
        for start in dict.fromkeys((_absolute(place), skill)):
            folders = list(ancestors(start))
            offers = (self._offered_by(canonical(folder)).get(skill) for folder in folders)
            if found := next(filter(None, offers), None):
                return self._load(*found)
            if len(folders) > 2 and folders[1].name == "skills" and _is_laid_out_as_plugin(start):
                return self._load(canonical(folders[2]), None)
        return None

    def _offered_by(self, folder: Path) -> dict[Path, tuple[Path, Manifest | None]]:
        """Each skill that a plugin.json or a marketplace here loads, with its plugin."""
        if folder not in self._by_folder:
            plugins: list[tuple[Path, Manifest | None]] = [(folder, None)] * is_plugin(folder)
            for root, entry in marketplace_entries(folder):
                # Where a plugin has a manifest of its own, that decides.
                plugins += [] if is_plugin(root) and root != folder else [(root, entry)]
            self._by_folder[folder] = {
                skill.resolve(): (root, entry)
                for root, entry in reversed(plugins)
                for skill in _plugin_skill_folders(
                    root, entry or read_manifest(root), is_entry=entry is not None
                )
            }
        return self._by_folder[folder]

    def _load(self, root: Path, entry: Manifest | None) -> Plugin:
        key = root, entry["name"] if entry else None
        if key not in self._loaded:
            self._loaded[key] = load_plugin(root, entry).replace(implied=True)
        return self._loaded[key]


def _is_laid_out_as_plugin(skill: Path) -> bool:
    """Whether `skills/` lies in a plugin that has no manifest, and not just in some project."""
    root = skill.parent.parent
    if root.name.startswith("."):
        return False  # Such as .claude, which has commands and agents too.
    parts = (root.glob(part) for part in ("hooks/hooks.json", "commands/*.md", "agents/*.md"))
    if root.parent.name == "plugins" or any(map(any, parts)):
        return True
    return b"${CLAUDE_PLUGIN_ROOT}" in load_skill(skill).read()


def ancestors(start: Path) -> Iterator[Path]:
    """Yield `start` and its parents up to the repository's root, stopping below the home folder."""
    home = Path(os.path.realpath(Path.home()))
    above_home = {home, *home.parents}
    for folder in (start, *start.parents):
        if folder in above_home:
            return
        yield folder
        if os.path.exists(folder / ".git"):  # noqa: PTH110 (Path raises on an overlong name)
            return


def load_skills(path: Path) -> tuple[tuple[Skill, ...], tuple[Plugin, ...]]:
    """Load all that is in a SKILL.md, a skill, a plugin, or a folder of skills and plugins."""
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
    return on_disk(Path(os.path.abspath(path)))  # noqa: PTH100


def _text(value: Any) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    return str(value).strip() if isinstance(value, str | int | float) else ""
