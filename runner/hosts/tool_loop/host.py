"""The tool loop as a host: one event loop for the run, and a task on it for each trial."""

import asyncio
import math
import time
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import AbstractAsyncContextManager, ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import anyio
from anyio.from_thread import BlockingPortal, start_blocking_portal

from runner.errors import Cancelled, EvalrunError, FailureKind, TrialError
from runner.hosts.base import CancelToken, Host, RunContext
from runner.hosts.tool_loop.capture import Capture
from runner.hosts.tool_loop.model_client import Models
from runner.hosts.tool_loop.options import LoopOptions, Surfaces
from runner.hosts.tool_loop.patterns import agent_config, perform
from runner.results.run import Setup
from runner.sandbox.artifacts import StoredFiles
from runner.surfaces.base import Surface
from runner.text import one_line
from runner.trial import Attempt, Trial, Workspace


@contextmanager
def open_loop_host(
    options: LoopOptions, context: RunContext, opening: AbstractAsyncContextManager[Surfaces]
) -> Iterator[Host]:
    """Start the run's event loop, and enter `opening` on it to get the trials' surfaces."""
    models = Models(options, context)
    models.prepare()
    with ExitStack() as stack:
        portal = stack.enter_context(start_blocking_portal())
        stack.callback(portal.call, models.aclose)
        surfaces = stack.enter_context(portal.wrap_async_context_manager(opening))
        host = LoopHost(portal, models, surfaces)
        if host.setup.credential:
            context.notice(f"Using {host.setup.credential}.")
        yield host


@dataclass(frozen=True)
class LoopHost:
    """Runs each trial as a task on the event loop, for the engine's threads to wait on."""

    portal: BlockingPortal
    models: Models
    surfaces: Surfaces

    @property
    def setup(self) -> Setup:
        agents = dict.fromkeys(arm.agent or "single" for arm in self.models.context.arms)
        details = {"agent": ", ".join(agents), "model": " and ".join(self.models.names)}
        credentials = dict.fromkeys(api.credential for api in self.models.apis.values())
        return Setup(
            host=self.models.options.name,
            isolation="none",
            credential=" and ".join(credentials) or None,
            details=(details if self.models.apis else {}) | self.surfaces.details,
        )

    @property
    def max_jobs(self) -> int | None:
        return self.surfaces.max_jobs

    @property
    def capacity(self) -> int:
        return self.surfaces.capacity

    @contextmanager
    def attempt(self, trial: Trial, folder: Path, cancel: CancelToken) -> Iterator[Attempt]:
        cancel.raise_if_cancelled()
        capture = Capture(folder, self.models.context, trial)
        task = self.portal.call(_TrialTask, trial, capture, self.models, self.surfaces)
        ended = self.portal.start_task_soon(task.run)
        try:
            with cancel.on_cancel(task.stop):
                attempt = task.attempt.result()
            yield attempt
        except Cancelled:
            task.stop()
            raise
        finally:
            task.release()
            ended.result()


@dataclass
class _TrialTask:
    """One trial on the event loop. Its thread awaits `attempt`, grades it and calls `release`."""

    trial: Trial
    capture: Capture
    models: Models
    surfaces: Surfaces
    attempt: Future[Attempt] = field(default_factory=Future)
    _loop: asyncio.AbstractEventLoop = field(default_factory=asyncio.get_running_loop)
    _stopping: anyio.CancelScope = field(default_factory=anyio.CancelScope)
    _graded: anyio.Event = field(default_factory=anyio.Event)
    _answer: str | None = None
    _began: float | None = None

    def stop(self) -> None:
        self._loop.call_soon_threadsafe(self._stopping.cancel)

    def release(self) -> None:
        self._loop.call_soon_threadsafe(self._graded.set)

    async def run(self) -> None:
        try:
            with self._stopping:
                await self._with_surface()
        except Exception as error:
            if self.attempt.done():
                raise
            self.attempt.set_exception(error)
        finally:
            if not self.attempt.done():
                self.attempt.set_exception(Cancelled())

    async def _with_surface(self) -> None:
        """Open the surface and run the agent. Each of the two gets the full timeout."""
        limit = self.trial.timeout
        try:
            with anyio.move_on_after(limit) as opening:
                async with self.surfaces.open(self.trial, self.capture.folder) as surface:
                    opening.deadline = math.inf
                    await self._act(surface)
                    self._publish_attempt(surface.workspace, await surface.keep_files())
                    await self._graded.wait()
            if opening.cancelled_caught:
                message = f"What the agent acts on was not ready after {limit:g} s."
                raise TrialError(FailureKind.TIMEOUT, message, fix="Check it, or raise --timeout.")
        except Exception as error:
            if self.attempt.done():
                cause = _trial_error(error)
                self.models.context.warn(f"Case {self.trial.case.id} did not end cleanly. {cause}")
            else:
                self.capture.failed(_trial_error(error))
                self._publish_attempt(None, StoredFiles())

    async def _act(self, surface: Surface) -> None:
        self._began = time.monotonic()
        with anyio.move_on_after(self.trial.timeout) as acting:
            try:
                self._answer = await perform(self.trial, surface, self.models, self.capture)
            except Exception as error:
                self.capture.failed(_trial_error(error))
        if acting.cancelled_caught:
            limit, awaited = self.trial.timeout, self.capture.awaited
            message = f"Time ran out after {limit:g} s, waiting for {awaited}."
            self.capture.failed(TrialError(FailureKind.TIMEOUT, message))

    def _publish_attempt(self, workspace: Workspace | None, kept: StoredFiles) -> None:
        capture = self.capture
        trace = capture.trace(self._answer, agent_config(self.trial, self.models))
        duration = self._began and time.monotonic() - self._began
        artifacts = (*capture.artifacts, *kept.artifacts)
        self.attempt.set_result(
            Attempt(trace, capture.folder, artifacts, workspace, kept.listing, duration)
        )


def _trial_error(error: Exception) -> TrialError:
    """Convert to a TrialError. Re-raise an error of the whole run, such as a missing browser."""
    while isinstance(error, ExceptionGroup):
        error = (error.subgroup(EvalrunError) or error).exceptions[0]
    if isinstance(error, TrialError):
        return error
    if isinstance(error, EvalrunError | Cancelled):
        raise error
    return TrialError(FailureKind.UNKNOWN, one_line(f"{type(error).__name__}: {error}", 500))
