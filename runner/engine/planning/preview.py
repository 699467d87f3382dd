"""What a run would do, found without starting a sandbox or looking for a credential."""

import os
import shlex
from collections.abc import Callable, Iterable
from pathlib import Path

from runner.engine.planning.plan import Plan, make_context
from runner.errors import TrialError
from runner.hosts.base import RunContext
from runner.hosts.sandboxed.factory import contexts_by_agent
from runner.hosts.sandboxed.options import SandboxedOptions
from runner.hosts.sandboxed.staging.layout import Layout
from runner.hosts.sandboxed.staging.stager import Stager, prompt_for, select_project
from runner.record import Record
from runner.suite.checks import Command, Verifier
from runner.suite.model import Case, Kind
from runner.trial import Arm, Trial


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
    skill: str | None = None
    """The skill that its case is about."""
    skills: tuple[str, ...] = ()
    """Every skill installed for the trial, prefixed with its plugin's name."""
    error: str | None = None
    """Why it would be an error."""


class PlannedSkill(Record):
    name: str
    plugin: str | None
    path: str


class PlannedProject(Record):
    root: str | None
    files: tuple[str, ...]
    left_out: dict[str, str]


class Preview(Record):
    trials: tuple[PlannedTrial, ...]
    project: PlannedProject | None = None
    """None for a host that has no workspace."""
    warnings: tuple[str, ...] = ()
    skills: tuple[PlannedSkill, ...] = ()
    """Those that any of the trials gets."""


def preview(plan: Plan, notice: Callable[[str], None]) -> Preview:
    warnings: list[str] = []
    context = make_context(plan, notice, warnings.append)
    stagers: dict[str | None, Stager] = {}
    project = None
    if isinstance(host := plan.host, SandboxedOptions):
        hooks = host.allow_scripts or host.isolation != "local"
        for agent, own in contexts_by_agent(host, context):
            stagers[own.arms[0].agent] = Stager(own, agent.layout, Path(), hooks=hooks)
            project = project or _project(own, agent.layout)
    planner = _Planner(stagers)
    trials = tuple(map(planner.planned, plan.trials()))
    errors = {trial.case: trial.error for trial in trials if trial.error}
    warnings += [f"Case {case} would be an error. {error}" for case, error in errors.items()]
    return Preview(
        trials=trials,
        project=project,
        warnings=_names(dict.fromkeys(warnings)),
        skills=tuple(planner.skills.values()),
    )


class _Planner:
    """Describes trials. What an arm installs is listed once, however many trials share it."""

    def __init__(self, stagers: dict[str | None, Stager]) -> None:
        self._stagers = stagers
        self._first_trials: dict[tuple[str, str], PlannedTrial] = {}
        # By the arm's identity, since comparing two arms would cost as much as listing one.
        self._of_arm: dict[tuple[int, Kind], tuple[Arm, dict[str, tuple[str, ...]]]] = {}
        self.skills: dict[Path, PlannedSkill] = {}

    def planned(self, trial: Trial) -> PlannedTrial:
        key = trial.case.id, trial.arm.name
        if key not in self._first_trials:
            self._first_trials[key] = self._described(trial)
        return self._first_trials[key].replace(index=trial.index)

    def _described(self, trial: Trial) -> PlannedTrial:
        case = trial.case
        planned = PlannedTrial(
            case=case.id,
            arm=trial.arm.name,
            index=trial.index,
            prompt=prompt_for(case) if self._stagers else case.prompt,
            model=trial.model,
            timeout=trial.timeout,
            commands=_commands(case),
            skill=case.skill,
        )
        if case.fault:
            return planned.replace(error=_readable(case.fault.message))
        try:
            files = (
                self._staged(trial.replace(arm=Arm(agent=trial.arm.agent)))
                if case.files or case.overlays
                else ()
            )
            return planned.replace(files=files, **self._installed(trial))
        except TrialError as error:
            return planned.replace(error=_readable(str(error)))

    def _installed(self, trial: Trial) -> dict[str, tuple[str, ...]]:
        arm, kind = trial.arm, trial.case.kind
        if (id(arm), kind) not in self._of_arm:
            for skill in (skill for skill in arm.all_skills if skill.path not in self.skills):
                self.skills[skill.path] = PlannedSkill(
                    name=skill.name, plugin=skill.plugin, path=_readable(str(skill.path))
                )
            files = self._staged(trial.replace(case=Case(id="", prompt="", kind=kind)))
            names = tuple(str(skill.id) for skill in arm.all_skills)
            self._of_arm[id(arm), kind] = arm, {"installed": files, "skills": names}
        return self._of_arm[id(arm), kind][1]

    def _staged(self, trial: Trial) -> tuple[str, ...]:
        if not self._stagers:
            return ()
        staged = self._stagers[trial.arm.agent].stage(trial)
        return _names(file.path for file in (*staged.workspace, *staged.private))


def _commands(case: Case) -> tuple[str, ...]:
    checks = [check.script for check in case.checks if isinstance(check, Command | Verifier)]
    servers = [shlex.join([s.command, *s.args]) for s in case.mcp_servers.values() if s.command]
    return (*servers, *(script.text for script in (*case.setup, *checks, *case.teardown)))


def _project(context: RunContext, layout: Layout) -> PlannedProject:
    chosen = select_project(context, layout)
    return PlannedProject(
        root=_readable(str(chosen.root)) if chosen.root else None,
        files=_names(chosen.files),
        left_out={_readable(name): why for name, why in chosen.left_out.items()},
    )


def _names(names: Iterable[str]) -> tuple[str, ...]:
    return tuple(map(_readable, names))


def _readable(name: str) -> str:
    """Escape the bytes of a file name that are not UTF-8, which JSON requires."""
    return name if name.isascii() else os.fsencode(name).decode(errors="backslashreplace")
