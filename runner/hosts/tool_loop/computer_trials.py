"""Gives each computer trial a desktop: a sandbox, the apps that its setup opens, and the driver."""

import os
from collections.abc import AsyncIterator, Mapping
from contextlib import ExitStack, asynccontextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import anyio
from anyio.to_thread import run_sync

from runner.errors import FailureKind, TrialError, UsageError
from runner.hosts.base import CancelToken, RunContext
from runner.hosts.features import refuse_scripts
from runner.hosts.keyboard_lock import keyboard_lock
from runner.hosts.sandboxed.registry import load_agent
from runner.hosts.sandboxed.staging.stager import Stager, snapshot_project
from runner.hosts.tool_loop.computer_options import ComputerOptions
from runner.hosts.tool_loop.options import Surfaces
from runner.sandbox.artifacts import StoredFiles, store_files
from runner.sandbox.base import Sandbox
from runner.sandbox.local.backend import LocalBackend, local_backend
from runner.sandbox.scratch import scratch_folder
from runner.suite.model import Case
from runner.surfaces.base import Surface
from runner.surfaces.computer.approvals import Approvals, ask_at_terminal
from runner.surfaces.computer.backend import ComputerBackend
from runner.surfaces.computer.desktops import real_desktop, require_virtual, start_virtual
from runner.surfaces.computer.driver import pinned_version
from runner.surfaces.computer.factory import driver_version, open_backend
from runner.surfaces.computer.permissions import require_permissions
from runner.surfaces.computer.surface import Computer
from runner.trial import Trial

FIRST_APP_S, OTHER_APPS_S = 45, 5


@asynccontextmanager
async def open_desktops(
    options: ComputerOptions, context: RunContext, driver: Path | None
) -> AsyncIterator[Surfaces]:
    _validate_options(options, context)
    on_real_desktop = driver is not None and not options.virtual
    if options.virtual:
        require_virtual()
    env = real_desktop() if on_real_desktop else {}
    if on_real_desktop:
        require_permissions()
    details = await _details(options, driver, context)
    approvals = Approvals(options.approve, ask_at_terminal if options.asks_questions else None)
    if options.approve == "ask" and not options.asks_questions:
        context.warn("There is no terminal, so every click and key will be denied. See --approve.")

    async with _closed_in_thread() as stack:
        if on_real_desktop:
            context.notice("The agent acts on this desktop, as you. Nothing is isolated.")
            stack.callback((stop_waiting := CancelToken()).set)
            turn = keyboard_lock(stop_waiting, context.notice)
            await run_sync(stack.enter_context, turn, abandon_on_cancel=True)
        scratch = stack.enter_context(scratch_folder())
        layout = load_agent(None).layout
        snapshot = snapshot_project(context, layout, scratch)
        sandboxes = stack.enter_context(local_backend(scratch, snapshot))
        desktops = _Desktops(
            options, context, sandboxes, Stager(context, layout, snapshot), approvals, driver, env
        )
        one_by_one = on_real_desktop or options.asks_questions
        yield Surfaces(desktops.open, details, 1 if one_by_one else None, os.cpu_count() or 2)


def _validate_options(options: ComputerOptions, context: RunContext) -> None:
    if options.virtual and options.backend == "noop":
        raise UsageError("The noop backend uses no desktop.", fix="Drop --virtual.")
    if options.virtual and (empty := [case.id for case in context.suite.cases if not case.setup]):
        raise UsageError(
            f"{context.suite.path}: case {', '.join(empty[:10])} has no `setup`, so its virtual "
            "desktop would be empty.",
            fix="Start the app there, as in `setup: my-app &`.",
        )
    if not options.allow_scripts:
        refuse_scripts(context.suite, fix="Read them and pass --allow-scripts.")


async def _details(
    options: ComputerOptions, driver: Path | None, context: RunContext
) -> dict[str, str]:
    if driver is None:
        return {"desktop": "none (dry run)", "approve": options.approve}
    version, pinned = await driver_version(driver), pinned_version()
    if pinned and version != pinned:
        context.warn(f"This is cua-driver {version}. evalrun is tested with {pinned}.")
    return {
        "desktop": "virtual" if options.virtual else "real",
        "cua-driver": version,
        "foreground": "allowed" if options.allows_foreground else "off",
        "approve": options.approve,
    }


@dataclass
class TrialFiles:
    """A trial's workspace, and its setup and teardown scripts. Every method blocks."""

    context: RunContext
    stager: Stager
    trial: Trial
    sandbox: Sandbox
    _needs_teardown: bool = False

    def set_up(self, desktop: Mapping[str, str]) -> None:
        self.sandbox.env |= {**desktop, **self.trial.case.env}
        self.sandbox.write(self.sandbox.workspace, self.stager.stage(self.trial).workspace)
        try:
            self.sandbox.set_up(self.trial.case.setup)
        finally:
            # Even half a set-up may have changed the user's desktop.
            self._needs_teardown = True
        self.sandbox.mark()

    def keep(self, folder: Path) -> StoredFiles:
        original = partial(self.stager.original, self.stager.stage(self.trial))
        return store_files(self.sandbox, folder, original, self.context.redactor)

    def tear_down(self) -> None:
        if self._needs_teardown:
            self.sandbox.tear_down(self.trial.case, self.context.warn)


@dataclass(frozen=True)
class _Desktops:
    options: ComputerOptions
    context: RunContext
    sandboxes: LocalBackend
    stager: Stager
    approvals: Approvals
    driver: Path | None
    real_env: dict[str, str]

    @asynccontextmanager
    async def open(self, trial: Trial, folder: Path) -> AsyncIterator[Surface]:
        async with _closed_in_thread() as stack:
            sandbox = await run_sync(stack.enter_context, self.sandboxes.sandbox())
            env = self.real_env
            if self.options.virtual:
                env = await run_sync(start_virtual, sandbox, abandon_on_cancel=True)
                env["HOME"] = sandbox.home
            files = TrialFiles(self.context, self.stager, trial, sandbox)
            stack.callback(files.tear_down)
            await run_sync(files.set_up, env, abandon_on_cancel=True)
            async with open_backend(self.driver, env, trial.case.apps) as backend:
                computer = _TrialComputer(backend, self, files, folder)
                await _await_apps(backend, trial.case)
                yield computer


class _TrialComputer(Computer):
    def __init__(
        self, backend: ComputerBackend, run: _Desktops, files: TrialFiles, folder: Path
    ) -> None:
        super().__init__(
            backend,
            run.approvals,
            apps=files.trial.case.apps,
            foreground=run.options.allows_foreground,
            virtual=run.options.virtual,
        )
        self.workspace = files.sandbox
        self._files, self._folder = files, folder

    async def keep_files(self) -> StoredFiles:
        return await run_sync(self._files.keep, self._folder)


async def _await_apps(backend: ComputerBackend, case: Case) -> None:
    """Wait for the setup's apps to open. If none does, fail the trial without blaming the agent."""
    wanted = {name.casefold() for name in case.apps}
    deadline = anyio.current_time() + (FIRST_APP_S if case.setup else 0)
    while True:
        apps = {window.app for window in await backend.windows()}
        names = {name.casefold() for name in apps}
        if some := bool(names & wanted if wanted else names):
            deadline = min(deadline, anyio.current_time() + OTHER_APPS_S)
        late = anyio.current_time() >= deadline
        if some and (late or wanted <= names):
            return
        if late:
            raise TrialError(
                FailureKind.APP_UNAVAILABLE,
                f"No window of {' or '.join(case.apps) or 'any app'} is open. "
                f"Open apps: {', '.join(sorted(apps)) or 'none'}.",
                fix="Start the app in `setup`, and name it in `apps` as it is named here.",
            )
        await anyio.sleep(0.2)


@asynccontextmanager
async def _closed_in_thread() -> AsyncIterator[ExitStack]:
    stack = ExitStack()
    try:
        yield stack
    finally:
        with anyio.CancelScope(shield=True):
            await run_sync(stack.close)
