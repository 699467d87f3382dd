"""One trial of Claude Code, from an empty sandbox to a trace and artifacts."""

import io
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from runner.errors import PUSHED_BACK, FailureKind, TrialError
from runner.hosts.base import Cancel, Job
from runner.hosts.claude_code import audit, command
from runner.hosts.claude_code.conversation import Conversation, user_turn
from runner.hosts.claude_code.failures import with_wait
from runner.hosts.claude_code.options import ClaudeCodeOptions
from runner.hosts.claude_code.routes import Route, Routes
from runner.hosts.claude_code.servers import Servers, stage_servers
from runner.hosts.claude_code.stream import StreamParser
from runner.hosts.staging import Staged, Stager, prompt_for
from runner.results.run import Setup
from runner.sandbox.artifacts import keep_files
from runner.sandbox.base import Backend, Sandbox
from runner.suite.model import Case, Kind
from runner.trace import Failure, Trace
from runner.trial import Arm, Attempt, Trial

_MEMORY_A_TRIAL = 400 * 2**20


@dataclass(frozen=True)
class Prepared:
    """A sandbox that holds everything for its trial."""

    sandbox: Sandbox
    staged: Staged
    route: Route
    servers: Servers
    env: dict[str, str]


class ClaudeCodeHost:
    def __init__(
        self,
        options: ClaudeCodeOptions,
        job: Job,
        backend: Backend,
        routes: Routes,
        stager: Stager,
        is_sealed: Callable[[Case], bool],
    ) -> None:
        self._job = job
        self.backend = backend
        self._routes = routes
        self._stager = stager
        self._is_sealed = is_sealed
        self._local = backend.isolation == "local"
        self._env = command.base_env(local=self._local, builtin_skills=options.builtin_skills)
        self._credential = routes.credentials.current().label
        self._version: str | None = None
        self._builtins: set[str] | None = None
        self._asking = threading.Lock()
        self.max_jobs = None
        self.room = max(1, backend.memory // _MEMORY_A_TRIAL)

    @property
    def setup(self) -> Setup:
        sealed = {self._is_sealed(case) for case in self._job.suite.cases}
        return Setup(
            host=ClaudeCodeOptions.name,
            isolation=self.backend.isolation,
            network="none" if sealed == {True} else "full",
            image=self.backend.image,
            claude_version=self._version,
            credential=self._credential,
            details={"sealed": "trigger checks only"} if len(sealed) > 1 else {},
        )

    @contextmanager
    def prepare(self, trial: Trial, cancel: Cancel, *, set_up: bool = True) -> Iterator[Prepared]:
        staged, sealed = self._stager.stage(trial), self._is_sealed(trial.case)
        alone = _is_claude_alone(trial, staged)
        names = not alone or trial.case.kind is not Kind.TRIGGER or bool(trial.case.teardown)
        with (
            self.backend.sandbox(sealed=sealed, names=names) as sandbox,
            cancel.calling(sandbox.close),
        ):
            sandbox.env |= command.CASE_DEFAULTS | trial.case.env
            sandbox.write(sandbox.workspace, staged.workspace)
            sandbox.write(sandbox.private, staged.private)
            with self._route(sandbox, sealed) as route:
                if not alone:
                    self._job.await_turn(trial)
                if set_up:
                    fix = "Correct it, or try it in `evalrun shell`."
                    sandbox.set_up(trial.case.setup, fix=fix)
                servers = stage_servers(trial, sandbox, self.backend.python)
                yield Prepared(sandbox, staged, route, servers, self._env | route.env)
                sandbox.tear_down(trial.case, self._job.warn)

    @contextmanager
    def attempt(self, trial: Trial, folder: Path, cancel: Cancel) -> Iterator[Attempt]:
        with self.prepare(trial, cancel) as prepared:
            is_task = trial.case.kind is not Kind.TRIGGER
            if is_task:
                prepared.sandbox.mark()
            attempt = self._converse(trial, prepared, folder)
            cancel.sleep()
            yield self._with_files(attempt, prepared) if is_task else attempt

    def _with_files(self, attempt: Attempt, prepared: Prepared) -> Attempt:
        sandbox, trace = prepared.sandbox, attempt.trace
        original = partial(self._stager.original, prepared.staged)
        try:
            kept = keep_files(sandbox, attempt.folder, original, self._job.redactor)
        except TrialError as error:
            failure = Failure.of(error) if trace.measured else trace.failure
            return replace(attempt, trace=trace.replace(failure=failure))
        return replace(attempt, artifacts=kept.artifacts, workspace=sandbox, listing=kept.listing)

    def _route(self, sandbox: Sandbox, sealed: bool) -> AbstractContextManager[Route]:
        return self._routes.into(sandbox, sealed=sealed, in_container=not self._local)

    def command_line(self, trial: Trial, prepared: Prepared) -> list[str]:
        installed = _installed(trial.arm)
        wanted = installed.get((trial.subject or "").rpartition(":")[2])
        subject = [name for name in installed if installed[name] == wanted]
        argv = command.trial_command(
            self.backend.claude, trial, prepared.sandbox, prepared.servers.config, subject
        )
        if self._local:
            # The workspace's path differs each time, and must not spoil the prompt cache.
            argv.append("--exclude-dynamic-system-prompt-sections")
        return argv

    def _converse(self, trial: Trial, prepared: Prepared, folder: Path) -> Attempt:
        sandbox, arm = prepared.sandbox, trial.arm
        servers, given = prepared.servers, audit.given_names(sandbox)
        ask_builtins = partial(self._ask_builtins, prepared.route.sealed)
        prompts = [prompt_for(trial.case), *trial.case.followups]
        process = sandbox.start(self.command_line(trial, prepared), prepared.env)
        self._job.await_turn(trial)
        began = time.monotonic()
        with (folder / "transcript.jsonl").open("wb") as transcript:
            trace = Conversation(
                process,
                StreamParser({name: name for name in given} | _installed(arm)),
                transcript,
                self._job.redactor,
                trial.timeout,
                on_init=lambda loaded: audit.audit(loaded, arm, given, servers, ask_builtins),
                on_success=lambda: (
                    None if _has_work_after(trial.case) else self._job.end_turn(trial)
                ),
            ).hold([(prompt, user_turn(prompt)) for prompt in prompts])
        trace = self._confirmed(trace, prepared.route)
        return Attempt(trace, folder, duration_s=time.monotonic() - began)

    def _confirmed(self, trace: Trace, route: Route) -> Trace:
        failure = trace.failure
        if failure and failure.kind is FailureKind.AUTH_FAILED:
            failure = self._routes.explain(failure, route)
        elif failure and failure.kind in PUSHED_BACK:
            retries = self._env["CLAUDE_CODE_MAX_RETRIES"] != "0"
            failure = with_wait(failure, route.retry_after_s(), retries_itself=retries)
        if trace.loaded:
            self._version = trace.loaded.version
        elif trace.measured:
            unknown = "The stream has no `init` event, so what the trial loaded is not known."
            failure = Failure(kind=FailureKind.PARSE_FAILURE, message=unknown)
        return trace.replace(
            failure=failure,
            refused_hosts=tuple(route.refused_hosts()),
            agent_config={"type": ClaudeCodeOptions.name, "model": trace.model},
        )

    def _ask_builtins(self, sealed: bool) -> set[str]:
        """Built-ins vary with the version and the account. `/context` calls no model."""
        with self._asking:
            if self._builtins is None:
                with self.backend.sandbox(sealed=sealed) as box, self._route(box, sealed) as route:
                    argv = command.base_command(self.backend.claude, box)
                    process = box.start([*argv, "--setting-sources="], self._env | route.env)
                    trace = Conversation(
                        process, StreamParser(), io.BytesIO(), self._job.redactor, timeout=60
                    ).hold([("/context", b"/context")])
                believed = None if trace.turns or trace.cost_usd else trace.loaded
                self._builtins = audit.names_in(believed) if believed else set()
            return self._builtins


def _installed(arm: Arm) -> dict[str, str]:
    """Each skill's name, by each of the names that Claude Code knows it by."""
    return {known: skill.name for skill in arm.all_skills for known in (skill.folder, skill.name)}


def _is_claude_alone(trial: Trial, staged: Staged) -> bool:
    """Whether no script, server or hook of the suite's would act before the prompt does."""
    case = trial.case
    plugins = trial.arm.plugins and case.kind is not Kind.TRIGGER  # Whose plugins are stubs.
    return not (case.setup or case.mcp_servers or plugins or staged.has_settings)


def _has_work_after(case: Case) -> bool:
    return case.kind is not Kind.TRIGGER or bool(case.teardown or case.mcp_servers)
