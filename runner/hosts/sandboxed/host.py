"""One trial of an agent CLI: stage its files, start it, converse, and collect what it changed."""

import io
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from runner.errors import FailureKind, TrialError
from runner.hosts.base import CancelToken
from runner.hosts.sandboxed.agent import Agent, AgentContext, AgentSession, TrialSandbox
from runner.hosts.sandboxed.backends import LazyBackend
from runner.hosts.sandboxed.cache_order import CacheOrder
from runner.hosts.sandboxed.command_mocks import CommandMocks
from runner.hosts.sandboxed.inputs import run_inputs, trial_settings
from runner.hosts.sandboxed.registry import DEFAULT_AGENT
from runner.hosts.sandboxed.responder import Responder
from runner.hosts.sandboxed.routes import ModelRoute
from runner.hosts.sandboxed.staging.stager import StagedFiles, Stager
from runner.results.run import Setup
from runner.sandbox.artifacts import store_files
from runner.sandbox.base import Sandbox
from runner.sandbox.recording import RecordingSandbox
from runner.suite.model import Case, Kind
from runner.trace import Failure, Trace
from runner.trial import Attempt, Trial

if TYPE_CHECKING:
    from runner.hosts.sandboxed.containers import CaseContainers

_MEMORY_PER_TRIAL = 400 * 2**20


class _Transcript(io.BufferedWriter):
    """A file that reports each write, the first of which shows that the agent is up."""

    def __init__(self, path: Path, on_write: Callable[[], None]) -> None:
        super().__init__(io.FileIO(path, "w"))
        self._on_write = on_write

    def write(self, data: Any) -> int:
        self._on_write()
        return super().write(data)


class SandboxedHost:
    """The `Host` for every agent CLI. What differs between them is behind `Agent`."""

    def __init__(
        self,
        agent: Agent,
        context: AgentContext,
        backend: LazyBackend,
        stager: Stager,
        is_sealed: Callable[[Case], bool],
    ) -> None:
        self.agent = agent
        self.context = context
        self.backend = backend
        self.credential = context.routes.credentials.current()
        self.max_jobs = None
        self._run = context.run
        self._driver = agent.driver(context)
        self._stager = stager
        self._is_sealed = is_sealed
        self._cache_order = CacheOrder()
        self._starting = threading.Lock()
        self._details: dict[str, str] | None = None
        self._version: str | None = None

    @property
    def capacity(self) -> int:
        asked = (case.container.memory_mb or 0 for case in self._run.suite.cases if case.container)
        return max(1, self.backend.memory // max(_MEMORY_PER_TRIAL, max(asked, default=0) * 2**20))

    @property
    def setup(self) -> Setup:
        sealed = {self._is_sealed(case) for case in self._run.suite.cases}
        details = {"engine": self.backend.engine} if self.backend.engine else {}
        details |= self._details or {}
        is_default = self.agent.name == DEFAULT_AGENT
        return Setup(
            host=self.agent.name,
            isolation=self.backend.isolation,
            network="none" if sealed == {True} else "full",
            image=self.backend.image,
            claude_version=self._version if is_default else None,
            agents={self.agent.title: self._version} if self._version and not is_default else {},
            credential=self.credential.label,
            details=details | ({"sealed": "trigger checks only"} if len(sealed) > 1 else {}),
        )

    def start(self) -> None:
        with self._starting:
            if self._details is None:
                self.backend.start()
                sealed = any(map(self._is_sealed, self._run.suite.cases))
                is_scripted = self.credential.is_scripted
                self._details = {} if is_scripted else self._driver.preflight(sealed=sealed)

    def input_key(self, trial: Trial) -> str | None:
        """Stage and launch the trial as a run would, but in a sandbox that only takes a digest."""
        if self._shared_inputs is None:
            return None
        sandbox, sealed = RecordingSandbox(), self._is_sealed(trial.case)
        try:
            staged = self._stager.stage(trial)
            self._write_files(trial, staged, sandbox)
            route = ModelRoute("", {}, self.credential, sealed)
            session = self._driver.session(self._furnish(trial, staged, sandbox, route))
            sandbox.set_up(trial.case.setup)
            session.start()
            own = containers.identity(trial) if (containers := self._containers(trial)) else None
        except (TrialError, OSError):
            return None  # The trial itself will meet it, and be an error.
        return sandbox.digest(self._shared_inputs, sealed, own, trial_settings(trial, self._run))

    def _containers(self, trial: Trial) -> "CaseContainers | None":
        return self.backend.containers if trial.case.container else None

    def _sandbox(self, trial: Trial, *, names: bool) -> AbstractContextManager[Sandbox]:
        sealed = self._is_sealed(trial.case)
        if containers := self._containers(trial):
            return containers.sandbox(
                self.backend.start(), trial, sealed, self.context.routes.unseal
            )
        label = f"{trial.case.id} {trial.arm.name}"
        return self.backend.sandbox(sealed=sealed, names=names, label=label)

    @cached_property
    def _shared_inputs(self) -> str | None:
        return run_inputs(self.context, self.backend)

    def _write_files(self, trial: Trial, staged: StagedFiles, sandbox: Sandbox) -> None:
        sandbox.env |= {**self.agent.default_env, **trial.case.env}
        staged.write_to(sandbox)

    def _furnish(
        self, trial: Trial, staged: StagedFiles, sandbox: Sandbox, route: ModelRoute
    ) -> TrialSandbox:
        mocks = CommandMocks(trial.case.command_mocks)
        mocks.install(sandbox)
        responder = Responder(trial, self._run.user_model, self._run.redactor.text)
        return TrialSandbox(trial, sandbox, staged, route, mocks, responder)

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
            self._sandbox(trial, names=needs_names) as sandbox,
            cancel.on_cancel(sandbox.close),
        ):
            self._write_files(trial, staged, sandbox)
            routes = self.context.routes
            with routes.into(sandbox, sealed=sealed, in_container=in_container) as route:
                box = self._furnish(trial, staged, sandbox, route)
                session = self._driver.session(box)
                if acts_early:
                    self._run.acquire_slot(trial)
                if set_up:
                    sandbox.set_up(case.setup, fix="Correct it, or try it in `evalrun shell`.")
                box.mocks.reset()
                yield box, session
                sandbox.tear_down(case, self._run.warn)

    @contextmanager
    def attempt(self, trial: Trial, folder: Path, cancel: CancelToken) -> Iterator[Attempt]:
        self.start()
        with (
            self._cache_order.head_start(cancel) as on_output,
            self.prepare(trial, cancel) as (box, session),
        ):
            is_task = trial.case.kind is not Kind.TRIGGER
            if is_task:
                box.sandbox.mark()
            session.start()
            self._run.acquire_slot(trial)
            with (
                self._cache_order.first_request(trial, cancel) as on_reply,
                _Transcript(folder / "transcript.jsonl", on_output) as transcript,
            ):
                began = time.monotonic()
                trace = session.converse(transcript, on_reply)
            trace = box.responder.annotate(box.mocks.annotate(trace))
            if containers := self._containers(trial):
                trace = containers.with_leak_check(trace, trial)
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


class SeveralAgents:
    """Passes each trial to the host of its arm's agent."""

    max_jobs = None

    def __init__(self, hosts: dict[str | None, SandboxedHost]) -> None:
        self._hosts = hosts

    @property
    def capacity(self) -> int:
        return min(host.capacity for host in self._hosts.values())

    @property
    def setup(self) -> Setup:
        setups = [host.setup for host in self._hosts.values()]

        def joined(values: Iterable[str | None]) -> str:
            return " and ".join(dict.fromkeys(filter(None, values)))

        names = dict.fromkeys(name for setup in setups for name in setup.details)
        return (
            setups[0]
            .with_versions_of(setups)
            .replace(
                host=joined(setup.host for setup in setups),
                network="none" if all(setup.network == "none" for setup in setups) else "full",
                image=joined(setup.image for setup in setups) or None,
                credential=joined(setup.credential for setup in setups),
                details={name: joined(it.details.get(name) for it in setups) for name in names},
            )
        )

    def start(self) -> None:
        for host in self._hosts.values():
            host.start()

    def input_key(self, trial: Trial) -> str | None:
        return self._hosts[trial.arm.agent].input_key(trial)

    def attempt(
        self, trial: Trial, folder: Path, cancel: CancelToken
    ) -> AbstractContextManager[Attempt]:
        return self._hosts[trial.arm.agent].attempt(trial, folder, cancel)
