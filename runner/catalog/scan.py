"""One walk over a folder tree, which notes the skill and plugin that each folder lies in."""

import os
import re
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from runner.catalog.skill import is_plugin, is_skill

EVAL_FOLDERS = ("evals", "eval", "evaluations", ".evals")

_FIXTURES_OR_RESULTS = re.compile(
    r"results|runs|fixtures?|files|setup|mocks|graders|outputs|_*snapshots_*|.*-workspace"
)
_TEST_DATA = re.compile(r".*fixtures?.*|test-?data|mock-.*")
_SAMPLES = ("assets", "templates", "examples")
_DEPENDENCIES = ("node_modules", "__pycache__", "site-packages")


@dataclass(frozen=True)
class Folder:
    path: Path
    files: tuple[str, ...]
    folders: tuple[str, ...]
    skill: Path | None = None
    """The innermost skill that it is, or lies in."""
    plugin: Path | None = None
    """The innermost folder with a plugin.json that it is, or lies in."""
    fixtures: Path | None = None
    """The folder of fixtures, results or samples that it is, or lies in. Nothing there is run."""
    holds_test_data: bool = False
    """Whether a skill found here is a test's input, rather than one of the repository's own."""
    is_link: bool = False

    @property
    def owner(self) -> Path | None:
        """The skill or the plugin, whichever is nearer."""
        if self.skill and self.plugin:
            return max(self.skill, self.plugin, key=lambda path: len(path.parts))
        return self.skill or self.plugin


def scan(top: Path, *, other_repositories: bool = True) -> Iterator[Folder]:
    """Yield `top` and the folders under it, shallow ones first. Only links to skills are followed.

    A folder that the user names is taken at their word, even if it is called `fixtures`.
    """
    files, folders, links = _list(top)
    root = Folder(
        top,
        files,
        folders,
        skill=top if is_skill(top) else None,
        plugin=top if is_plugin(top) else None,
        holds_test_data=top.name in EVAL_FOLDERS and ".git" not in (*files, *folders),
    )
    waiting = deque([(root, links)])
    while waiting:
        parent, links = waiting.popleft()
        yield parent
        for name in parent.folders:
            path = parent.path / name
            if not _is_searched(name, parent, top) or (name in links and not is_skill(path)):
                continue
            files, folders, inner_links = _list(path)
            if other_repositories or ".git" not in (*files, *folders):
                child = _child(parent, path, files, folders, is_link=name in links)
                waiting.append((child, inner_links))


def has_skill_file(files: tuple[str, ...]) -> bool:
    """Whether the files include SKILL.md in any letter case, which some file systems ignore."""
    return any(name.lower() == "skill.md" for name in files)


def _list(folder: Path) -> tuple[tuple[str, ...], tuple[str, ...], set[str]]:
    """Its files, its folders, and which of those folders are links."""
    files, folders, links = [], [], set()
    try:
        with os.scandir(folder) as entries:
            for entry in entries:
                if entry.is_dir(follow_symlinks=False):
                    folders.append(entry.name)
                elif entry.is_symlink() and os.path.isdir(entry):  # noqa: PTH112 (never raises)
                    folders.append(entry.name)
                    links.add(entry.name)
                else:
                    files.append(entry.name)
    except OSError:
        pass
    return tuple(sorted(files)), tuple(sorted(folders)), links


def _is_searched(name: str, parent: Folder, top: Path) -> bool:
    if name in _DEPENDENCIES or "pyvenv.cfg" in parent.files or _is_stored_run(parent):
        return False
    if parent.is_link and name not in EVAL_FOLDERS:
        return False  # Which also ends any loop of links.
    if name.startswith(".") and name not in EVAL_FOLDERS:
        # Such as .claude/skills and skills/.curated.
        return parent.path.name == "skills" or (parent.path / name / "skills").is_dir()
    in_agent_config = parent.path != top and _is_agent_config(parent.path)
    return not in_agent_config or name in ("skills", *EVAL_FOLDERS)


def _is_agent_config(folder: Path) -> bool:
    return folder.name[0] == "." and folder.name != ".evals" and folder.parent.name != "skills"


def _is_stored_run(folder: Folder) -> bool:
    return "trials" in folder.folders and {"plan.json", "results.json"} <= set(folder.files)


def _child(
    parent: Folder, path: Path, files: tuple[str, ...], folders: tuple[str, ...], *, is_link: bool
) -> Folder:
    name = path.name
    has_skill = has_skill_file(files) and is_skill(path)
    has_plugin = ".claude-plugin" in folders and is_plugin(path)
    fixtures, holds_test_data = parent.fixtures, parent.holds_test_data
    if has_skill or has_plugin:
        fixtures = fixtures or (path if holds_test_data else None)
    elif not _is_category(parent, name):
        fixtures = fixtures or (path if _FIXTURES_OR_RESULTS.fullmatch(name) else None)
        holds_test_data |= name in EVAL_FOLDERS or bool(_TEST_DATA.fullmatch(name))
        holds_test_data |= bool(parent.skill) and name in ("tests", *_SAMPLES)
    return Folder(
        path,
        files,
        folders,
        skill=path if has_skill else parent.skill,
        plugin=path if has_plugin else parent.plugin,
        fixtures=fixtures,
        holds_test_data=holds_test_data,
        is_link=is_link,
    )


def _is_category(parent: Folder, name: str) -> bool:
    """Whether the folder only groups skills, as `skills/setup/` may, whatever its name."""
    return (
        parent.path.name == "skills"
        and not name.endswith("-workspace")
        and any((parent.path / name).glob("*/SKILL.md"))
    )
