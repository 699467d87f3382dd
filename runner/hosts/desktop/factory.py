"""Builds each case's driver. The suite is validated before any of its modules is imported."""

import os
from dataclasses import dataclass
from pathlib import Path

from runner.errors import SuiteError, UsageError
from runner.hosts.base import RunContext
from runner.hosts.desktop import validation
from runner.hosts.desktop.config import Block, DriverSettings, Identity
from runner.hosts.desktop.drivers import BUILTINS, LINK, Action, DriverStep, compose, opens_by_link
from runner.hosts.desktop.modules import Modules
from runner.hosts.desktop.options import DesktopOptions
from runner.suite.model import Case, Suite
from runner.text import counted


@dataclass(frozen=True)
class Stage:
    bound: DriverStep
    settings: DriverSettings
    run: Action
    prepare: Action | None


@dataclass(frozen=True)
class DesktopDriver:
    identity: Identity
    block: Block
    stages: tuple[Stage, ...]
    by_link: bool


def blocks_for(options: DesktopOptions, suite: Suite) -> dict[str, Block]:
    """Return each case's validated `externalHost` block, by case id. Imports nothing."""
    suite = suite.replace(cases=tuple(_with_overrides(case, options) for case in suite.cases))
    _refuse(suite, options)
    blocks = {case.id: Block.model_validate(case.external_host) for case in suite.cases}
    own = {step.uses for block in blocks.values() for step in compose(block)} - set(BUILTINS)
    if own and not options.allow_scripts:
        raise UsageError(
            f"{suite.path} would run its own code here, as you: {', '.join(sorted(own))}.",
            fix="Read it, then pass --allow-scripts.",
        )
    return blocks


def drivers_for(options: DesktopOptions, context: RunContext) -> dict[str, DesktopDriver]:
    """Return each case's driver, by case id."""
    suite, blocks = context.suite, blocks_for(options, context.suite)
    modules = Modules(suite, context.project)
    if any(block.options.paste and not opens_by_link(block) for block in blocks.values()):
        context.warn("A pasted prompt goes to whichever tab the app shows, which is not confirmed.")

    def stage(bound: DriverStep) -> Stage:
        settings = DriverSettings.model_validate(bound.settings)
        # Unlike Path's, this leaves the name of an unknown user as it is.
        data_dir = options.data_dir or suite.folder / os.path.expanduser(settings.data_dir)  # noqa: PTH111
        settings = settings.replace(data_dir=str(Path(data_dir)))
        if builtin := BUILTINS.get(bound.uses):
            return Stage(bound, settings, builtin.run, builtin.prepare)
        return Stage(bound, settings, modules.action(bound.uses), None)

    return {
        case_id: DesktopDriver(
            block.driver, block, tuple(map(stage, compose(block))), opens_by_link(block)
        )
        for case_id, block in blocks.items()
        if block.driver
    }


def _with_overrides(case: Case, options: DesktopOptions) -> Case:
    block = dict(case.external_host)
    if options.driver:
        block["driver"] = options.driver
    if options.link and isinstance(bindings := block.get("capabilities") or {}, dict):
        block["capabilities"] = bindings | {"input": {"uses": LINK}}
    if options.paste and isinstance(settings := block.get("options") or {}, dict):
        block["options"] = settings | {"paste": True}
    return case.replace(external_host=block)


def _refuse(suite: Suite, options: DesktopOptions) -> None:
    declares = any(case.external_host.get("capabilities") for case in suite.cases)
    if options.driver and not declares and (found := validation.faults({"driver": options.driver})):
        raise UsageError(f"--driver: {found[0].message}")
    if problems := validation.problems(suite):
        raise SuiteError(problems)
    if bare := [case.id for case in suite.cases if not case.external_host.get("driver")]:
        cases = f"{counted(len(bare), 'case')}: {', '.join(bare[:10])}"
        raise UsageError(
            f"{suite.path} names no driver for {cases}.",
            fix="Pass --driver cowork or --driver chat, or set `externalHost.driver`.",
        )
    cannot = [f"case {case.id} uses model" for case in suite.cases if case.model]
    if suite.network == "none" or suite.allow_hosts:
        cannot.append("it cannot seal the network")
    if cannot:
        raise UsageError(
            "\n  ".join([f"The desktop host cannot run {suite.path}:", *cannot[:20]]),
            fix="The app's own settings decide that. Take it out, or use `evalrun run`.",
        )
