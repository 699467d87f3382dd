"""One trial of Claude Code, from an empty sandbox to a trace and artifacts."""

import io
import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from runner.errors import PUSHED_BACK, FailureKind, TrialError
from runner.hosts.base import Cancel, Job
from runner.hosts.claude_code import assessment, audit, command, models, triggers
from runner.hosts.claude_code.background import BackgroundWait
from runner.hosts.claude_code.conversation import Conversation, user_turn
from runner.hosts.claude_code.failures import with_wait, without_gateway_advice
from runner.hosts.claude_code.firings import Firings
from runner.hosts.claude_code.listing import ListingCheck
from runner.hosts.claude_code.options import ClaudeCodeOptions
from runner.hosts.claude_code.placing import place_skills, prompts_of, skill_names, with_own_paths
from runner.hosts.claude_code.problems import Part, Problem
from runner.hosts.claude_code.routes import Route, Routes
from runner.hosts.claude_code.servers import Servers, declared_above, server_problems, stage_servers
from runner.hosts.claude_code.skill_names import SkillNames
from runner.hosts.claude_code.stream import StreamParser
from runner.hosts.claude_code.usage_limits import UsageWatch
from runner.hosts.staging import Staged, Stager
from runner.results.run import Setup
from runner.sandbox.artifacts import keep_files
from runner.sandbox.base import Backend, Sandbox
from runner.suite.identity import SkillId
from runner.suite.model import Case, Kind
from runner.trace import Failure, Trace
from runner.trial import Attempt, Trial

_MEMORY_A_TRIAL = 400 * 2**20


@dataclass(frozen=True)
class Prepared:
    """A sandbox that holds everything for its trial."""

    sandbox: Sandbox
    staged: Staged
    route: Route
    servers: Servers
    env: dict[str, str]
    names: SkillNames
    given: set[str]
    """The skills, commands and agents in the workspace's `.claude`."""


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
        self._options = options
        self._job = job
        self.backend = backend
        self._routes = routes
        self._stager = stager
        self._is_sealed = is_sealed
        self._local = backend.isolation == "local"
        self._trusted = options.allow_scripts or not self._local
        self._env = command.base_env(local=self._local, builtin_skills=options.builtin_skills)
        self.credential = routes.credentials.current()
        self._details = {"engine": backend.engine} if backend.engine else {}
        self._version: str | None = None
        self._builtins: set[str] | None = None
        self._listing = ListingCheck(job.warn)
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
            credential=self.credential.label,
            details=self._details | ({"sealed": "trigger checks only"} if len(sealed) > 1 else {}),
        )

    def resolve_models(self) -> None:
        """Find out which model and effort the trials will use, before any of them starts."""
        cases, arms = self._job.suite.cases, self._job.arms
        wanted = list(dict.fromkeys(arm.model or case.model for arm in arms for case in cases))
        sealed = any(map(self._is_sealed, cases))
        with (
            suppress(TrialError),  # The trials will meet it too, and report it.
            self.backend.sandbox(sealed=sealed, names=False) as box,
            self._route(box, sealed) as route,
        ):
            resolver = models.ModelResolver(self.backend.claude, box, self._env | route.env)
            self._details |= models.resolve(resolver, wanted, self._options.effort, self._job.warn)

    @contextmanager
    def prepare(self, trial: Trial, cancel: Cancel, *, set_up: bool = True) -> Iterator[Prepared]:
        staged, sealed = self._stager.stage(trial), self._is_sealed(trial.case)
        plugin_servers = self._starts_plugin_servers(trial)
        case = trial.case
        # Whether no script, server or hook of the suite's would act before the prompt does.
        alone = not (case.setup or case.mcp_servers or plugin_servers or staged.has_hooks)
        names = not alone or trial.case.kind is not Kind.TRIGGER or bool(trial.case.teardown)
        with (
            self.backend.sandbox(sealed=sealed, names=names) as sandbox,
            cancel.calling(sandbox.close),
        ):
            sandbox.env |= command.CASE_DEFAULTS | trial.case.env
            staged.write_to(sandbox)
            placed = place_skills(staged, case, sandbox)
            with self._route(sandbox, sealed) as route:
                if not alone:
                    self._job.await_turn(trial)
                if set_up:
                    fix = "Correct it, or try it in `evalrun shell`."
                    sandbox.set_up(trial.case.setup, fix=fix)
                python, config = self.backend.python, sandbox.paths(".claude")
                yield Prepared(
                    sandbox,
                    staged,
                    route,
                    stage_servers(trial, sandbox, python, of_plugins=plugin_servers),
                    self._env | route.env,
                    skill_names(placed, config, sandbox.workspace),
                    audit.given_names(sandbox, config),
                )
                sandbox.tear_down(trial.case, self._job.warn)

    def _starts_plugin_servers(self, trial: Trial) -> bool:
        names = [plugin.name for plugin in trial.arm.plugins if plugin.has_servers]
        if names and trial.case.kind is Kind.TRIGGER and not self._trusted:
            self._job.warn(
                f"Trigger checks leave out the MCP servers of {', '.join(names)}: here they would "
                "run as you. Read them and pass --allow-scripts, or use Docker."
            )
            return False
        return bool(names)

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
        sandbox, staged, settings = prepared.sandbox, prepared.staged, {}
        if trial.case.kind is Kind.TRIGGER:
            settings = triggers.install_hook(
                sandbox,
                self.backend.python,
                prepared.names,
                subjects=_deciding(trial),
                stubs=[installed.skill.id for installed in staged.skills if installed.is_stub],
                max_turns=trial.case.max_turns or triggers.MAX_TURNS,
            )
        if self._local and prepared.servers.of_plugins is not None:
            settings["disabledMcpjsonServers"] = declared_above(sandbox.workspace)
        argv = command.trial_command(
            self.backend.claude, trial, sandbox, prepared.servers, settings
        )
        if effort := self._options.effort:
            argv.append(f"--effort={effort}")
        if staged.has_hooks:
            argv.append("--include-hook-events")
        if self._local:
            # The workspace's path differs each time, and must not spoil the prompt cache.
            argv.append("--exclude-dynamic-system-prompt-sections")
        return argv

    def _converse(self, trial: Trial, prepared: Prepared, folder: Path) -> Attempt:
        sandbox, case = prepared.sandbox, trial.case
        parser = StreamParser(Firings(prepared.names, sandbox.workspace, sandbox.home))
        background = BackgroundWait(sandbox.listener_outputs)
        ask_builtins = partial(self._ask_builtins, prepared.route.sealed)
        deciding = set(map(str, _deciding(trial)))
        most_requests = triggers.most_requests(case) if case.kind is Kind.TRIGGER else math.inf
        usage = UsageWatch(self._job, self._options.stop_at)
        process = sandbox.start(self.command_line(trial, prepared), prepared.env)
        self._job.await_turn(trial)
        first, *later = prompts_of(trial)
        question = self._listing.question(trial, prepared.names)
        turns = [(first, user_turn(first) + question), *((it, user_turn(it)) for it in later)]
        began = time.monotonic()
        with (folder / "transcript.jsonl").open("wb") as transcript:
            trace = Conversation(
                process,
                parser,
                transcript,
                self._job.redactor,
                trial.timeout,
                on_init=lambda loaded: audit.audit(
                    loaded, parser.problems, trial, prepared.given, prepared.servers, ask_builtins
                ),
                on_success=lambda: None if _has_work_after(case) else self._job.end_turn(trial),
                background=background,
                is_decided=lambda: any(f.installed and f.skill in deciding for f in parser.firings),
                max_requests=most_requests,
                on_usage=usage.see,
            ).hold(turns)
        duration = time.monotonic() - began
        self._listing.read_answer(trial, prepared.names, parser.responses)
        trace = assessment.with_background(self._confirmed(trace, prepared.route), background)
        trace = self._with_problems(trace, trial, prepared, parser.problems)
        trace = models.with_substitution(
            trace.replace(warnings=(*trace.warnings, *usage.notes.values())),
            parser.began_with,
            fell_back=parser.fell_back,
            chosen=bool(trial.model),
            warn=self._job.warn,
        )
        return Attempt(trace, folder, duration_s=duration)

    def _with_problems(
        self, trace: Trace, trial: Trial, prepared: Prepared, found: list[Problem]
    ) -> Trace:
        if loaded := trace.loaded:
            with suppress(TrialError):  # A lost sandbox is in the trace already.
                found = [*found, *server_problems(loaded, prepared.sandbox)]
            for skill in audit.absent_skills(loaded, trial.arm.all_skills):
                found = [*found, Problem(Part.REMARK, f"Claude Code did not load {skill.id}.")]
        if prepared.staged.hooks_left_out and trial.case.kind is not Kind.TRIGGER:
            trace = assessment.without_hooks(trace)
        # The same words for every trial, and paths that the user can open.
        own = partial(with_own_paths, arm=trial.arm, sandbox=prepared.sandbox)
        if trace.failure:
            trace = trace.replace(failure=trace.failure.replace(message=own(trace.failure.message)))
        found = [replace(problem, message=own(problem.message)) for problem in found]
        return assessment.with_problems(trace, trial, found, self._job.warn)

    def _confirmed(self, trace: Trace, route: Route) -> Trace:
        failure = trace.failure
        if failure and failure.kind is FailureKind.AUTH_FAILED:
            failure = self._routes.explain(failure, route)
        elif failure and failure.kind in PUSHED_BACK:
            retries = self._env["CLAUDE_CODE_MAX_RETRIES"] != "0"
            failure = with_wait(failure, route.retry_after_s(), retries_itself=retries)
        if failure and route.sealed:
            failure = without_gateway_advice(failure)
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


def _deciding(trial: Trial) -> list[SkillId]:
    """The skills whose firing settles a trigger query."""
    is_settled = trial.case.kind is Kind.TRIGGER and not trial.case.forbidden_skills
    return [skill.id for skill in trial.subjects] if is_settled else []


def _has_work_after(case: Case) -> bool:
    return case.kind is not Kind.TRIGGER or bool(case.teardown or case.mcp_servers)
