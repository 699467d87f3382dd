"""Finding the files that a check names."""

import re
from collections.abc import Iterable, Iterator
from fnmatch import fnmatchcase
from posixpath import normpath

from runner.grading.checks.outcome import CannotTell, CheckOutcome
from runner.suite.checks import FileExists, Script
from runner.text import one_line
from runner.trial import Attempt, ScriptInput, Workspace

_LIST_EMPTY_FOLDERS = Script(text="find . -name .git -prune -o -type d -empty -print0")
_BRACES = re.compile(r"\{([^{}]*,[^{}]*)\}")


def workspace_of(attempt: Attempt) -> Workspace:
    if attempt.workspace is None:
        raise CannotTell("This host has no workspace, so files cannot be checked.")
    return attempt.workspace


def is_glob(path: str) -> bool:
    return "*" in path or "?" in path or "[" in path or bool(_BRACES.search(path))


def read_files(attempt: Attempt, path: str) -> Iterator[tuple[str, bytes]]:
    """Yield the file with that exact name, such as `app/[id].tsx`, or else each glob match."""
    workspace, path = workspace_of(attempt), _relative(path)
    for name in matching(path, workspace.paths()) if is_glob(path) else [path]:
        if (data := workspace.read(name)) is not None:
            yield name, data


def created_paths(attempt: Attempt) -> list[str]:
    workspace_of(attempt)
    return [artifact.path for artifact in attempt.artifacts if artifact.change == "created"]


def matching(glob: str, paths: Iterable[str]) -> list[str]:
    """Filter paths by a glob: `*` stays in a folder, `**` spans folders, `{a,b}` is either."""
    paths = sorted(paths)
    if glob in paths:
        return [glob]
    options = [option.split("/") for option in _expanded(glob)]
    return [path for path in paths if any(_fits(parts, path.split("/")) for parts in options)]


def _expanded(glob: str) -> list[str]:
    if not (found := _BRACES.search(glob)):
        return [glob]
    before, after = glob[: found.start()], glob[found.end() :]
    return [full for choice in found[1].split(",") for full in _expanded(before + choice + after)]


def _fits(glob: list[str], path: list[str]) -> bool:
    reached = {0}
    for part in glob:
        if part == "**" and reached:
            reached = set(range(min(reached), len(path) + 1))
        else:
            reached = {at + 1 for at in reached if at < len(path) and fnmatchcase(path[at], part)}
    return len(path) in reached


def _relative(path: str) -> str:
    return normpath(path).removeprefix("/workspace/")


def file_exists(check: FileExists, attempt: Attempt) -> CheckOutcome:
    """Evaluate `file_exists`. A folder that contains a file also counts."""
    if check.folder:
        return _folder_exists(_relative(check.path), workspace_of(attempt))
    paths = created_paths(attempt) if check.created else workspace_of(attempt).paths()
    wanted = _relative(check.path)
    found = matching(wanted, paths)
    if not found and not is_glob(wanted):
        found = [path for path in paths if path.startswith(f"{wanted}/")]
    if found:
        return CheckOutcome(True, f"Found {listed(found)}.")
    made = created_paths(attempt)
    absent = f"No {'new ' if check.created else ''}file matches {one_line(check.path)}."
    return CheckOutcome(False, f"{absent} The agent created {listed(made) or 'no files'}.")


def _folder_exists(wanted: str, workspace: Workspace) -> CheckOutcome:
    found = matching(wanted, _folders_of(workspace.paths()))
    if not found:
        # The workspace lists only files, so it takes a command to see a folder that has none.
        output = workspace.run(_LIST_EMPTY_FOLDERS, ScriptInput()).stdout
        found = matching(wanted, _folders_of(f"{path}/." for path in output.split("\0") if path))
    if found:
        return CheckOutcome(True, f"Found {listed([f'{path}/' for path in found])}.")
    return CheckOutcome(False, f"No folder matches {one_line(wanted)}.")


def _folders_of(paths: Iterable[str]) -> set[str]:
    parts = (path.removeprefix("./").split("/") for path in paths)
    return {"/".join(each[:depth]) for each in parts for depth in range(1, len(each))}


def listed(names: list[str], limit: int = 6, width: int = 80) -> str:
    shown = ", ".join(one_line(name, width) for name in names[:limit])
    return shown + (f" and {len(names) - limit:,} more" if len(names) > limit else "")
