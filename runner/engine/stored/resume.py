"""Resumes a stored run where it stopped.

A run that the first release began keeps the cases and skills that it began with. Today's planning
may find more cases, tie them to skills, and install a skill with its plugin.
"""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import product
from typing import Any

from runner.catalog.skill import Plugin, Skill
from runner.engine.observer import RunObserver
from runner.engine.planning.plan import Plan, make_plan
from runner.engine.planning.request import RunRequest
from runner.engine.planning.stored_plan import StoredPlan, digests_of
from runner.engine.run import ResumedRun, run
from runner.errors import UsageError
from runner.hosts.base import HostOptions
from runner.hosts.registry import options_type
from runner.results.run import RunResult
from runner.store.run_folder import RunFolder
from runner.suite.attribution import without_doubt
from runner.suite.model import Case, Kind
from runner.trial import Arm

_OTHER_CHECKS = "The suite's checks are not those that this run began with, which it keeps."


def as_first_planned(plan: Plan, stored: StoredPlan) -> Plan:
    """Rebuild the plan that matches the stored digest, if that is possible."""
    arms = tuple(map(_restored, stored.arms, plan.arms))
    plan = replace(plan, arms=arms, narrowed={}, first_release=True)
    # What it took another shard's cases to be about was not stored.
    unnamed = ((), (Kind.TASK,), (Kind.TRIGGER,), (Kind.TASK, Kind.TRIGGER))
    for stored_checks, kinds in product((False, True), unnamed if plan.request.shard else [()]):
        tried = _with_stored_cases(plan, stored, kinds, stored_checks)
        if digests_of(tried)[0] == stored.suite_digest:
            return replace(tried, warnings=(*plan.warnings, *[_OTHER_CHECKS] * stored_checks))
    return plan


def _with_stored_cases(
    plan: Plan, stored: StoredPlan, unnamed: tuple[Kind, ...], stored_checks: bool
) -> Plan:
    earlier = {case.id: case for case in stored.cases}

    def restored(case: Case) -> Case:
        case = without_doubt(case)
        if was := earlier.get(case.id):
            return case.replace(skill=was.skill, checks=(was if stored_checks else case).checks)
        return case.replace(skill=None) if case.kind in unnamed else case

    cases = tuple(map(restored, plan.all_cases))
    own = tuple(case for case in cases if case.id in earlier)
    suite = plan.suite.replace(cases=own)
    return replace(plan, suite=suite, all_cases=cases if plan.request.shard else own)


def _restored(stored: Arm, today: Arm) -> Arm:
    """Point a stored arm at today's paths, since a git checkout's temp folder is gone."""
    skills = {skill.folder: skill for skill in today.all_skills}
    plugins = {plugin.name: plugin for plugin in today.plugins}

    def skill_now(skill: Skill) -> Skill:
        is_gone = not skill.path.exists()
        return skill.replace(path=skills.get(skill.folder, skill).path) if is_gone else skill

    def plugin_now(plugin: Plugin) -> Plugin:
        path = plugin.path if plugin.path.exists() else plugins.get(plugin.name, plugin).path
        inside = (
            skill.replace(
                name=skill.name.removeprefix(f"{plugin.name}:"),
                location=skills.get(skill.folder, skill).location
                or os.path.relpath(skill.path, path),
            )
            for skill in map(skill_now, plugin.skills)
        )
        return plugin.replace(path=path, skills=tuple(inside))

    return stored.replace(
        skills=tuple(map(skill_now, stored.skills)), plugins=tuple(map(plugin_now, stored.plugins))
    )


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
