"""Finding a run by the name that a user gives it."""

import os
import re
from datetime import datetime
from pathlib import Path

from runner.errors import UsageError
from runner.results.run import RunResult
from runner.store.run_folder import RunFolder, runs_dir

LATEST = "latest"

_RUN_ID = re.compile(r"(\d{8}-\d{6})-[0-9a-f]+")
_LIST_THEM = "`evalrun runs` lists them; pass --out if they are kept in another folder."


def list_runs(out: Path | None = None) -> list[RunFolder]:
    """Return the runs, newest first, including unfinished ones."""
    parent = runs_dir(out)
    try:
        folders = [RunFolder(path) for path in parent.iterdir() if _is_run(path)]
    except FileNotFoundError:
        return []
    except OSError as error:
        raise UsageError(
            f"The runs in {parent} cannot be listed: {error.strerror}.",
            fix="Pass --out with the folder that holds the runs.",
        ) from error
    return sorted(folders, key=_creation_order, reverse=True)


def find_run(name: str, out: Path | None = None) -> RunFolder:
    """Find a run by its folder, its results.json, its id, a unique id prefix, or `latest`."""
    if not name:
        raise UsageError("The run's name is empty.", fix=_LIST_THEM)
    path = Path(name).absolute()
    if path.name == "results.json":
        path = path.parent
    if name != LATEST and _is_run(path):
        return RunFolder(path.resolve())

    matches = _matching(name, list_runs(out))
    if len(matches) > 1:
        some = ", ".join(run.path.name for run in matches[:5])
        raise UsageError(
            f"{name!r} could be any of {len(matches)} runs, such as {some}.",
            fix="Give more of the id.",
        )
    if matches:
        return matches[0]
    if os.sep in name:
        raise UsageError(
            f"There is no run at {path}.",
            fix="Name a folder that holds a results.json, or pass `latest --out FOLDER`.",
        )
    raise UsageError(f"There is no run {name!r} in {runs_dir(out)}.", fix=_LIST_THEM)


def read_run(name: str, out: Path | None = None) -> tuple[RunFolder, RunResult]:
    """Find a run that has ended, and read its results."""
    folder = find_run(name, out)
    if not folder.results_file.exists():
        raise UsageError(
            f"The run in {folder.path} has no results.json: it is still going, or was killed.",
            fix="Wait for it to end, or finish it with `evalrun resume`.",
        )
    return folder, folder.read_results()


def _matching(name: str, runs: list[RunFolder]) -> list[RunFolder]:
    if name == LATEST:
        return runs[:1]
    exact = [run for run in runs if run.path.name == name]
    return exact or [run for run in runs if run.path.name.startswith(name)]


def _is_run(path: Path) -> bool:
    try:
        named_as_one = _RUN_ID.fullmatch(path.name) is not None
        return path.is_dir() if named_as_one else RunFolder(path).results_file.is_file()
    except OSError:
        return False


def _creation_order(run: RunFolder) -> tuple[str, float]:
    """Sort by the time in the id, which survives copying, and then by when the run ended."""
    written = (run.results_file if run.results_file.is_file() else run.path).stat().st_mtime
    named = _RUN_ID.fullmatch(run.path.name)
    return named[1] if named else f"{datetime.fromtimestamp(written):%Y%m%d-%H%M%S}", written
