"""A skill or a plugin as the files that go into a sandbox."""

import json
import os
import posixpath
import re
import stat
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cache
from itertools import islice
from pathlib import Path

from runner.catalog.manifest import MANIFEST, MARKETPLACE, listed_paths, marketplace_entries
from runner.catalog.skill import Plugin, Skill, is_skill, skill_folders
from runner.hosts.sandboxed.staging.file_filter import FileFilter
from runner.hosts.sandboxed.staging.layout import Layout
from runner.hosts.sandboxed.staging.stubs import ACTIVE_KEYS, stub, without_keys
from runner.sandbox.base import File
from runner.sandbox.project.ignored import CACHES
from runner.sandbox.project.selection import LeftOut, Selection
from runner.text import short_path

_HOOKS_FILE = "hooks/hooks.json"
_OTHER_PARTS = (
    *("commands", "agents", "hooks", "output-styles", "monitors", "workflows"),
    *(".mcp.json", ".lsp.json", "settings.json"),
)
_INCLUDE_HINTS: dict[str, str] = {
    LeftOut.IGNORED: " `include: {ignored: true}` in the suite keeps it.",
    LeftOut.ENV_FILE: " `include: {env_files: true}` in the suite keeps it.",
}


@dataclass(frozen=True)
class InstallMode:
    harmless: bool
    """For a trigger check: no skill or command can do any work."""
    hooks: bool
    """Whether hooks may run."""


@dataclass(frozen=True)
class InstalledSkill:
    skill: Skill
    folder: str
    """Relative to the workspace, or to the private folder for a plugin's skill."""
    files: list[str]
    text: bytes
    """The SKILL.md that is there."""
    is_stub: bool
    link_targets: tuple[str, ...] = ()
    """Where it really lies, if `folder` is a link."""


@dataclass(frozen=True)
class InstalledFiles:
    files: list[File]
    """Relative to the workspace for a skill, and to the private folder for a plugin."""
    has_hooks: bool = False
    hooks_left_out: bool = False
    skills: tuple[InstalledSkill, ...] = ()


def plugin_dir(plugin: Plugin) -> str:
    """Relative to the sandbox's private folder."""
    folder = "plugins/" + re.sub(r"^[.]+$|[/\0]", "-", plugin.name)
    # Claude Code calls a nameless skill at a plugin's root after the folder.
    nameless = any(s.location == "." and not s.frontmatter.get("name") for s in plugin.skills)
    return f"{folder}/{plugin.path.name}" if nameless else folder


def files_of(selection: Selection) -> list[File]:
    root, links = selection.root or Path(), selection.links
    return [
        *(File.of(name, root / name) for name in selection.files if name not in links),
        *(File.link(name, target) for name, target in links.items()),
        *map(File.folder, selection.empty_folders),
    ]


def under(folder: str, files: Iterable[File]) -> list[File]:
    return [replace(file, path=posixpath.normpath(f"{folder}/{file.path}")) for file in files]


def warn_of_left_out(selection: Selection, warn: Callable[[str], None]) -> None:
    """Warn of the files that were left out, except caches and what evalrun hides on purpose."""
    by_reason: dict[str, list[str]] = {}
    for name, reason in selection.left_out.items():
        if isinstance(reason, LeftOut) and CACHES.isdisjoint(name.split("/")):
            by_reason.setdefault(reason, []).append(short_path(Path(selection.root or "", name)))
    for reason, names in by_reason.items():
        more = f" and {len(names) - 5:,} more" if names[5:] else ""
        verb = "are" if names[1:] else "is"
        fix = _INCLUDE_HINTS.get(reason, "")
        warn(f"{', '.join(names[:5])}{more} {verb} left out: {reason}.{fix}")


class Installer:
    """Works out the files of each skill and plugin once a run."""

    def __init__(
        self, file_filter: FileFilter, layout: Layout, warn: Callable[[str], None]
    ) -> None:
        self._filter = file_filter
        self._layout = layout
        self._warn = warn
        self._done: dict[object, InstalledFiles] = {}
        self._shared: dict[Path, tuple[Selection, list[File]]] = {}
        self._edited = cache(_edited)

    def skill(self, skill: Skill, mode: InstallMode) -> InstalledFiles:
        key = skill.path, skill.folder, skill.text, mode
        if key not in self._done:
            if mode.harmless:
                installed = InstalledFiles(
                    [File("SKILL.md", stub(skill.read())), *self._listing_files(skill)]
                )
            else:
                installed = self._gated(self._files_of_skill(skill), skill.path, False, mode)
            folder = f"{self._layout.skills_folder}/{skill.folder}"
            files = under(folder, installed.files)
            inside = _described(skill, folder, files, is_stub=mode.harmless)
            self._done[key] = replace(installed, files=files, skills=(inside,))
        return self._done[key]

    def _listing_files(self, skill: Skill) -> list[File]:
        paths = {name: skill.path / name for name in self._layout.listing_files}
        return [File.of(name, path) for name, path in paths.items() if path.is_file()]

    def plugin(self, plugin: Plugin, mode: InstallMode) -> InstalledFiles:
        key = plugin.path, plugin.name, tuple((s.path, s.text) for s in plugin.skills), mode
        if key not in self._done:
            has_hooks = _declares_hooks(plugin)
            # A hook may read a skill's body, and put it before the model. Then it has to be real.
            stubbed = mode.harmless and not (has_hooks and mode.hooks)
            if stubbed and _shares_its_folder(plugin) and _has_only_skills(plugin):
                selection, files = Selection(), [_entry_as_manifest(plugin)]
            else:
                selection, files = self._select_plugin(plugin)
                files = self._with_its_skills(plugin, files)
            if stubbed:
                files = _with_stubs(files, plugin)
            if mode.harmless:
                files = [self._edited(file, ACTIVE_KEYS) for file in files]
            if has_hooks and not mode.hooks:
                files = list(_without_plugin_hooks(files, plugin))
            installed = self._gated(files, plugin.path, has_hooks, mode)
            files = under(plugin_dir(plugin), installed.files)
            links = _links_out(plugin, selection)
            skills = tuple(_in_plugin(it, plugin, files, links, stubbed) for it in plugin.skills)
            self._done[key] = replace(installed, files=_relinked(files, links), skills=skills)
        return self._done[key]

    def _gated(
        self, files: list[File], root: Path, has_hooks: bool, mode: InstallMode
    ) -> InstalledFiles:
        """Leave out the hooks in frontmatter, unless hooks may run."""
        without = [self._edited(file, ("hooks",)) for file in files]
        has_hooks = has_hooks or without != files
        if mode.hooks or not has_hooks:
            return InstalledFiles(files, has_hooks)
        self._warn(
            f"The hooks in {short_path(root)}/ are left out: here they would run as you. "
            "Read them and pass --allow-scripts, or use Docker."
        )
        return InstalledFiles(without, hooks_left_out=True)

    def _select(self, root: Path, skills: Iterable[Skill], others: Iterable[Path]) -> Selection:
        selection = self._filter.installed(root, skills, others)
        warn_of_left_out(selection, self._warn)
        return selection

    def _files_of_skill(self, skill: Skill) -> list[File]:
        files = files_of(self._select(skill.path, [skill], ()))
        if all(file.path != "SKILL.md" for file in files):
            # A disk that ignores letter case may list it under another spelling.
            files = [file for file in files if file.path.lower() != "skill.md"]
        return _replaced(files, [File("SKILL.md", skill.read())])

    def _select_plugin(self, plugin: Plugin) -> tuple[Selection, list[File]]:
        """Plugins in one folder share one selection: all that is there but any plugin's skills."""
        if not _shares_its_folder(plugin):
            selection = self._select(plugin.path, plugin.skills, _skills_of_others(plugin))
            return selection, files_of(selection)
        selection, files = self._select_shared(plugin, plugin.path)
        for place in _neighbours_referred_to(plugin):
            files = _replaced(files, self._select_shared(plugin, place)[1])
        return selection, files

    def _select_shared(self, plugin: Plugin, folder: Path) -> tuple[Selection, list[File]]:
        """The folder that plugins share, or one skill in it, with paths from the former."""
        if folder not in self._shared:
            is_top = folder == plugin.path
            others = _skills_of_others(plugin.replace(skills=())) if is_top else ()
            selection = self._select(folder, (), others)
            place = folder.relative_to(plugin.path).as_posix()
            self._shared[folder] = selection, under(place, files_of(selection))
        return self._shared[folder]

    def _with_its_skills(self, plugin: Plugin, files: list[File]) -> list[File]:
        present = {file.path for file in files if not file.is_link}
        for skill in plugin.skills:
            location = str(skill.location)
            is_in_place = (plugin.path / location).resolve() == skill.path
            if not is_in_place or posixpath.normpath(f"{location}/SKILL.md") not in present:
                # Another version stands in for it, or it is a link, or it was not selected.
                # A link above it has to give way, or its files would be written through that.
                files = [
                    f for f in files if not (_lies_in(f, [location]) or _leads_to(f, location))
                ]
                files = _replaced(files, under(location, self._files_of_skill(skill)))
            elif skill.text:
                files = _replaced(files, under(location, [File("SKILL.md", skill.read())]))
        if plugin.entry:
            files = [file for file in files if file.path != MARKETPLACE.as_posix()]
            files.append(_entry_as_manifest(plugin))
        return files


def _entry_as_manifest(plugin: Plugin) -> File:
    return File(MANIFEST.as_posix(), json.dumps(plugin.entry).encode())


def _shares_its_folder(plugin: Plugin) -> bool:
    """Whether it is one of several entries of a marketplace whose source is the same folder."""
    roots = (root for root, _ in marketplace_entries(plugin.path) if root == plugin.path)
    return bool(plugin.entry) and len(list(islice(roots, 2))) > 1


def _neighbours_referred_to(plugin: Plugin) -> list[Path]:
    """Other plugins' skills that ours refer to as `../name/`, which a real install can read.

    Not those in `skills/`, which Claude Code would load as this plugin's own.
    """
    homes = {skill.path.parent for skill in plugin.skills} - {plugin.path / "skills"}
    places = {
        skill.path.parent / name.decode()
        for skill in plugin.skills
        if skill.path.parent in homes and skill.path.parent.is_relative_to(plugin.path)
        for name in re.findall(rb"\.\./(\w[\w.-]*)/", skill.read())
    }
    return sorted(filter(is_skill, places - {skill.path for skill in plugin.skills}))


def _has_only_skills(plugin: Plugin) -> bool:
    """Whether a plugin has nothing but skills, so that with stubs its other files are unused."""
    has_parts = any(os.path.lexists(plugin.path / name) for name in _OTHER_PARTS)
    return plugin.manifest.keys() <= {"name", "skills"} and not has_parts


def _described(skill: Skill, folder: str, files: list[File], *, is_stub: bool) -> InstalledSkill:
    prefix = f"{folder}/"
    own = {f.path.removeprefix(prefix): f for f in files if f.path.startswith(prefix)}
    return InstalledSkill(skill, folder, list(own), b"".join(own["SKILL.md"].pieces()), is_stub)


def _in_plugin(
    skill: Skill, plugin: Plugin, files: list[File], links: dict[str, str], is_stub: bool
) -> InstalledSkill:
    root = plugin_dir(plugin)
    folder = posixpath.normpath(f"{root}/{skill.location}")
    targets = {_through(links, folder)}
    if skill.path.is_relative_to(plugin.path):
        targets.add(posixpath.normpath(f"{root}/{skill.path.relative_to(plugin.path)}"))
    found = _described(skill, folder, files, is_stub=is_stub)
    return replace(found, link_targets=tuple(sorted(targets - {folder})))


def _links_out(plugin: Plugin, selection: Selection) -> dict[str, str]:
    """Where in the sandbox each link that leaves the plugin leads.

    They stay links, since Claude Code follows some of them and refuses others. A marketplace's
    entry is installed as a copy, which has none.
    """
    followed = {} if plugin.entry else selection.followed
    top = os.path.commonpath([plugin.path, *followed.values()])
    root = plugin_dir(plugin)
    return {
        f"{root}/{name}": f"linked/{root}/{target.relative_to(top)}"
        for name, target in followed.items()
        if not any(name.startswith(f"{outer}/") for outer in followed)
    }


def _through(links: dict[str, str], path: str) -> str:
    link = next((link for link in links if f"{path}/".startswith(f"{link}/")), None)
    return links[link] + path.removeprefix(link) if link else path


def _relinked(files: list[File], links: dict[str, str]) -> list[File]:
    used = [link for link in links if any(_lies_in(file, [link]) for file in files)]
    return [
        *(replace(file, path=_through(links, file.path)) if used else file for file in files),
        *(File.link(it, posixpath.relpath(links[it], posixpath.dirname(it))) for it in used),
    ]


def _skills_of_others(plugin: Plugin) -> set[Path]:
    """Where a marketplace's plugins share its folder, the skills and plugins that are not ours."""
    entries = marketplace_entries(plugin.path)
    others = {root for root, _ in entries} - {plugin.path}
    if plugin.entry and entries:
        places = [plugin.path / path for _, e in entries for path in listed_paths(e, "skills")]
        for place in (plugin.path / "skills", *places):
            others.update(Path(os.path.normpath(skill)) for skill in skill_folders(place))
    own = [plugin.path / (skill.location or "") for skill in plugin.skills]
    own += [skill.path for skill in plugin.skills]
    return others - {folder for path in own for folder in (path, *path.parents)}


def _declares_hooks(plugin: Plugin) -> bool:
    file = plugin.path / _HOOKS_FILE
    is_empty = not file.is_file() or re.fullmatch(rb'[\s{}:]*("hooks")?[\s{}:]*', file.read_bytes())
    return bool(plugin.manifest.get("hooks")) or not is_empty


def _without_plugin_hooks(files: list[File], plugin: Plugin) -> Iterator[File]:
    for file in files:
        if file.path == MANIFEST.as_posix() and "hooks" in (manifest := plugin.manifest):
            rest = {key: value for key, value in manifest.items() if key != "hooks"}
            yield File(file.path, json.dumps(rest).encode())
        elif file.path != _HOOKS_FILE and not (file.path == "hooks" and file.is_link):
            yield file


def _with_stubs(files: list[File], plugin: Plugin) -> list[File]:
    """Replace skills by stubs, dropping their other files unless the plugin may use them."""
    stubs = [
        File(posixpath.normpath(f"{skill.location}/SKILL.md"), stub(skill.read()))
        for skill in plugin.skills
    ]
    manifest = plugin.manifest
    if not (plugin.has_servers or "commands" in manifest or "agents" in manifest):
        folders = [skill.location for skill in plugin.skills if skill.location]
        files = [file for file in files if not _lies_in(file, folders)]
    return _replaced(files, stubs)


def _lies_in(file: File, folders: list[str]) -> bool:
    return f"{file.path}/".startswith(tuple(f"{folder}/" for folder in folders))


def _leads_to(file: File, folder: str) -> bool:
    return file.is_link and folder.startswith(f"{file.path}/")


def _replaced(files: list[File], new: list[File]) -> list[File]:
    paths = {file.path for file in new}
    return [*(file for file in files if file.path not in paths), *new]


def _edited(file: File, keys: tuple[str, ...]) -> File:
    """Remove frontmatter keys from a Markdown file, since any may be a skill or a command."""
    if stat.S_IFMT(file.mode) or not file.path.endswith(".md") or "node_modules/" in file.path:
        return file
    text = b"".join(file.pieces())
    edited = without_keys(text, keys)
    return file if edited == text else replace(file, content=edited)
