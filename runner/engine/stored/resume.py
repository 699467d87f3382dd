"""Resumes a stored run where it stopped."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from runner.engine.observer import RunObserver
from runner.engine.planning.plan import Plan, make_plan
from runner.engine.planning.request import RunRequest
from runner.engine.planning.stored_plan import StoredPlan
from runner.engine.run import ResumedRun, run
from runner.engine.stored.first_release import as_first_planned
from runner.errors import UsageError
from runner.hosts.base import HostOptions
from runner.hosts.registry import options_type
from runner.results.run import RunResult
from runner.store.run_folder import RunFolder


def resume(
    folder: RunFolder, observer: RunObserver, *, redo_errors: bool, changes: dict[str, Any]
) -> RunResult:
    """Run the remaining trials. `changes` overrides stored request fields or host options."""
    stored = StoredPlan.read(folder)
    earlier = folder.read_results() if folder.results_file.exists() else None
    if stored.request.scripted_model:
        raise UsageError("A demo cannot be resumed.", fix="Run `evalrun demo` again.")
    host = host_of(folder)
    of_request = {name: value for name, value in changes.items() if name in RunRequest.model_fields}
    of_host = {name: value for name, value in changes.items() if name not in of_request}
    if lacking := of_host.keys() - type(host).model_fields.keys():
        flag = min(lacking).replace("_", "-")
        raise UsageError(f"--{flag} does not apply to a run of {host.name}.", fix="Leave it out.")
    with folder.locked(), _same_plan(stored, host.replace(**of_host), of_request) as plan:
        return run(plan, observer, ResumedRun(folder, earlier, redo_errors))


def host_of(folder: RunFolder) -> HostOptions:
    stored = StoredPlan.read(folder)
    return options_type(stored.host).model_validate(stored.host_options)


@contextmanager
def _same_plan(stored: StoredPlan, host: HostOptions, changes: dict[str, Any]) -> Iterator[Plan]:
    if stored.cwd.is_dir():
        os.chdir(stored.cwd)  # The request's paths are as they were typed there.
    with make_plan(stored.request.replace(**changes), host) as plan:
        plan = as_first_planned(plan, stored) if stored.first_release else plan
        now = StoredPlan.of(plan, stored.isolation)
        for what in ("suite", "skill"):
            if getattr(now, f"{what}_digest") != getattr(stored, f"{what}_digest"):
                raise UsageError(
                    f"The {what} has changed since this run began, so its trials would "
                    "not be comparable.",
                    fix="Undo the change, or start a new run.",
                )
        yield plan
