"""What a run would do, found without starting a sandbox or looking for a credential."""

import os
import shlex
from collections.abc import Callable, Iterable
from pathlib import Path

from runner.engine.plan import Plan
from runner.engine.run import make_job
from runner.errors import TrialError
from runner.hosts.base import Job
from runner.hosts.claude_code.options import ClaudeCodeOptions
from runner.hosts.claude_code.preflight import obstacles
from runner.hosts.sandboxed.installing import SKILLS
from runner.hosts.staging import Stager, prompt_for, select_project
from runner.record import Record
from runner.suite.checks import Command
from runner.suite.model import Case
from runner.trial import Trial


class PlannedTrial(Record):
    case: str
    arm: str
    index: int
    prompt: str
    model: str | None
    timeout: float
    files: tuple[str, ...] = ()
    """What the case adds to the workspace."""
    installed: tuple[str, ...] = ()
    """The files of the arm's skills and plugins."""
    commands: tuple[str, ...] = ()
    """The suite's own scripts and servers."""


class PlannedProject(Record):
    root: str | None
    files: tuple[str, ...]
    left_out: dict[str, str]


class Preview(Record):
    trials: tuple[PlannedTrial, ...]
    project: PlannedProject | None = None
    """None for a host that has no workspace."""
    warnings: tuple[str, ...] = ()


def preview(plan: Plan, notice: Callable[[str], None]) -> Preview:
    warnings: list[str] = []
    job = make_job(plan, notice, warnings.append)
    if isinstance(plan.host, ClaudeCodeOptions):
        warnings += [o for arm in job.arms if not arm.reference for o in obstacles(arm.all_skills)]
        stager = Stager(job, snapshot=Path())
        trials = [_with_files(trial, stager, job) for trial in plan.trials()]
        project = _project(job)
    else:
        trials, project = list(map(_planned, plan.trials())), None
    return Preview(trials=tuple(trials), project=project, warnings=_names(dict.fromkeys(warnings)))


def _planned(trial: Trial) -> PlannedTrial:
    return PlannedTrial(
        case=trial.case.id,
        arm=trial.arm.name,
        index=trial.index,
        prompt=trial.case.prompt,
        model=trial.model,
        timeout=trial.timeout,
        commands=_commands(trial.case),
    )


def _commands(case: Case) -> tuple[str, ...]:
    checks = [check.script for check in case.checks if isinstance(check, Command)]
    servers = [shlex.join([s.command, *s.args]) for s in case.mcp_servers.values() if s.command]
    return (*servers, *(script.text for script in (*case.setup, *checks, *case.teardown)))


def _with_files(trial: Trial, stager: Stager, job: Job) -> PlannedTrial:
    planned = _planned(trial).replace(prompt=prompt_for(trial.case))
    try:
        staged = stager.stage(trial)
    except TrialError as error:
        job.warn(f"Case {trial.case.id} would be an error. {error}")
        return planned
    homes = tuple(f"{SKILLS}/{skill.folder}/" for skill in trial.arm.skills)
    paths = _names(file.path for file in staged.workspace)
    of_skills = [path for path in paths if path.startswith(homes)]
    return planned.replace(
        files=tuple(path for path in paths if not path.startswith(homes)),
        installed=(*of_skills, *_names(file.path for file in staged.private)),
    )


def _project(job: Job) -> PlannedProject:
    chosen = select_project(job)
    return PlannedProject(
        root=_readable(str(chosen.root)) if chosen.root else None,
        files=_names(chosen.files),
        left_out={_readable(name): why for name, why in chosen.left_out.items()},
    )


def _names(names: Iterable[str]) -> tuple[str, ...]:
    return tuple(map(_readable, names))


def _readable(name: str) -> str:
    """A file's name need not be UTF-8, and JSON must be."""
    return os.fsencode(name).decode(errors="backslashreplace")
