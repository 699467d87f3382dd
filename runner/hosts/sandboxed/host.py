"""One trial of an agent CLI: stage its files, start it, converse, and collect what it changed."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path

from runner.errors import FailureKind, TrialError
from runner.hosts.base import CancelToken
from runner.hosts.sandboxed.agent import Agent, AgentContext, AgentSession, TrialSandbox
from runner.hosts.sandboxed.command_mocks import CommandMocks
from runner.hosts.sandboxed.responder import Responder
from runner.hosts.sandboxed.staging.stager import Stager
from runner.results.run import Setup
from runner.sandbox.artifacts import store_files
from runner.suite.model import Case, Kind
from runner.trace import Failure, Trace
from runner.trial import Attempt, Trial

_MEMORY_PER_TRIAL = 400 * 2**20


class SandboxedHost:
    """The `Host` for every agent CLI. What differs between them is behind `Agent`."""

    def __init__(
        self, agent: Agent, context: AgentContext, stager: Stager, is_sealed: Callable[[Case], bool]
    ) -> None:
        self.agent = agent
        self.context = context
        self.backend = context.backend
        self.credential = context.routes.credentials.current()
        self.max_jobs = None
        self.capacity = max(1, self.backend.memory // _MEMORY_PER_TRIAL)
        self._run = context.run
        self._driver = agent.driver(context)
        self._stager = stager
        self._is_sealed = is_sealed
        self._details = {"engine": self.backend.engine} if self.backend.engine else {}
        self._version: str | None = None

    @property
    def setup(self) -> Setup:
        sealed = {self._is_sealed(case) for case in self._run.suite.cases}
        return Setup(
            host=self.agent.name,
            isolation=self.backend.isolation,
            network="none" if sealed == {True} else "full",
            image=self.backend.image,
            claude_version=self._version,
            credential=self.credential.label,
            details=self._details | ({"sealed": "trigger checks only"} if len(sealed) > 1 else {}),
        )

    def preflight(self) -> None:
        """Find out which model the trials will use, before any of them starts."""
        sealed = any(map(self._is_sealed, self._run.suite.cases))
        self._details |= self._driver.preflight(sealed=sealed)

    @contextmanager
    def prepare(
        self, trial: Trial, cancel: CancelToken, *, set_up: bool = True
    ) -> Iterator[tuple[TrialSandbox, AgentSession]]:
        """Make a sandbox ready for the trial, and tear it down afterwards."""
        case, in_container = trial.case, not self.context.is_local
        staged, sealed = self._stager.stage(trial), self._is_sealed(case)
        # A script, server or hook that acts before the prompt has to wait for the trial's slot.
        acts_early = self._driver.runs_code_at_start(trial) or bool(
            case.setup or case.mcp_servers or staged.has_hooks
        )
        needs_names = acts_early or case.kind is not Kind.TRIGGER or bool(case.teardown)
        with (
            self.backend.sandbox(sealed=sealed, names=needs_names) as sandbox,
            cancel.on_cancel(sandbox.close),
        ):
            sandbox.env |= {**self.agent.default_env, **case.env}
            staged.write_to(sandbox)
            routes = self.context.routes
            with routes.into(sandbox, sealed=sealed, in_container=in_container) as route:
                mocks = CommandMocks(case.command_mocks)
                mocks.install(sandbox, self.backend.python)
                responder = Responder(trial, self._run.user_model, self._run.redactor.text)
                box = TrialSandbox(trial, sandbox, staged, route, mocks, responder)
                session = self._driver.session(box)
                if acts_early:
                    self._run.acquire_slot(trial)
                if set_up:
                    sandbox.set_up(case.setup, fix="Correct it, or try it in `evalrun shell`.")
                mocks.reset()
                yield box, session
                sandbox.tear_down(case, self._run.warn)

    @contextmanager
    def attempt(self, trial: Trial, folder: Path, cancel: CancelToken) -> Iterator[Attempt]:
        with self.prepare(trial, cancel) as (box, session):
            is_task = trial.case.kind is not Kind.TRIGGER
            if is_task:
                box.sandbox.mark()
            session.start()
            self._run.acquire_slot(trial)
            began = time.monotonic()
            with (folder / "transcript.jsonl").open("wb") as transcript:
                trace = box.responder.annotate(box.mocks.annotate(session.converse(transcript)))
            duration = time.monotonic() - began
            attempt = Attempt(self._with_route_details(trace, box), folder, duration_s=duration)
            cancel.raise_if_cancelled()
            yield self._with_files(attempt, box) if is_task else attempt

    def _with_route_details(self, trace: Trace, box: TrialSandbox) -> Trace:
        failure = trace.failure
        if failure and failure.kind is FailureKind.AUTH_FAILED:
            failure = self.context.routes.explain(failure, box.route)
        if trace.loaded:
            self._version = trace.loaded.version
        return trace.replace(
            failure=failure,
            refused_hosts=tuple(box.route.refused_hosts()),
            agent_config={"type": self.agent.name, "model": trace.model},
        )

    def _with_files(self, attempt: Attempt, box: TrialSandbox) -> Attempt:
        """Store the files that the agent changed in the trial's folder."""
        original, trace = partial(self._stager.original, box.staged), attempt.trace
        try:
            stored = store_files(box.sandbox, attempt.folder, original, self._run.redactor)
        except TrialError as error:
            failure = Failure.of(error) if trace.measured else trace.failure
            return replace(attempt, trace=trace.replace(failure=failure))
        return replace(
            attempt, artifacts=stored.artifacts, workspace=box.sandbox, listing=stored.listing
        )
