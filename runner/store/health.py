"""Whether runs can be kept, and trials given a temp folder."""

import os
import shutil
from pathlib import Path

from runner.errors import EvalrunError
from runner.health import Diagnosis, disk_space
from runner.sandbox.scratch import scratch_folder
from runner.store.run_folder import runs_dir


def examine(out: Path | None) -> list[Diagnosis]:
    return [_for_runs(runs_dir(out)), _for_trials()]


def _for_runs(folder: Path) -> Diagnosis:
    name, elsewhere = "Disk for runs", "choose another place with --out or EVALRUN_HOME."
    nearest = next(filter(os.path.lexists, (folder, *folder.parents)))
    if not (nearest.is_dir() and os.access(nearest, os.W_OK | os.X_OK)):
        detail = f"{nearest} is not a folder that you can write to."
        return Diagnosis(name, "problem", detail, f"Make it one, or {elsewhere}")
    free = shutil.disk_usage(nearest).free
    return disk_space(name, free, f"in {folder}", f"Delete old runs, or {elsewhere}")


def _for_trials() -> Diagnosis:
    name, fix = "Disk for trials", "Free some space, or set TMPDIR."
    try:
        with scratch_folder() as folder:
            return disk_space(name, shutil.disk_usage(folder).free, f"in {folder.parent}", fix)
    except EvalrunError as error:
        return Diagnosis.of(name, error)
    except OSError as error:
        return Diagnosis(name, "problem", f"No temp folder can be made: {error.strerror}.", fix)
