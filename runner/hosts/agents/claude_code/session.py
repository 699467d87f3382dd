"""One trial's `claude -p` process, from its command line to its trace."""

import math
import shlex
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import BinaryIO

from runner.catalog.identity import SkillId
from runner.errors import THROTTLED, FailureKind, TrialError
from runner.hosts.agents.claude_code import (
    assessment,
    audit,
    command,
    models,
    skill_paths,
    triggers,
)
from runner.hosts.agents.claude_code.background import BackgroundWait
from runner.hosts.agents.claude_code.conversation import Conversation, user_turn
from runner.hosts.agents.claude_code.failures import UsageWatch, with_wait, without_gateway_advice
from runner.hosts.agents.claude_code.listing import ListingCheck
from runner.hosts.agents.claude_code.problems import Component, ComponentProblem
from runner.hosts.agents.claude_code.servers import declared_above, server_problems, stage_servers
from runner.hosts.agents.claude_code.stream import StreamParser
from runner.hosts.sandboxed.agent import AgentContext, TrialSandbox
from runner.hosts.sandboxed.firings import FiringDetector
from runner.sandbox.base import File
from runner.suite.model import Kind
from runner.trace import Failure, Trace
from runner.trial import Trial


@dataclass
class ClaudeCodeSession:
    context: AgentContext
    box: TrialSandbox
    env: dict[str, str]
    listing: ListingCheck
    ask_builtins: Callable[[], set[str]]
    starts_plugin_servers: bool

    def __post_init__(self) -> None:
        self._trial, self._sandbox = self.box.trial, self.box.sandbox
        self._is_query = self._trial.case.kind is Kind.TRIGGER
        self._placed = skill_paths.place_skills(self.box.staged, self._trial.case, self._sandbox)

    def shell_command(self) -> str:
        prompts = b"".join(map(user_turn, skill_paths.prompts_of(self._trial)))
        self._sandbox.write(self._sandbox.private, [File("prompt", prompts)])
        file = shlex.quote(f"{self._sandbox.private}/prompt")
        argv = [word for word in self._configure() if word != command.ASK_THE_USER]
        return f'exec {shlex.join(argv)} "$@" <{file}'

    def start(self) -> None:
        self._process = self._sandbox.start(self._configure(), self.env)

    def _configure(self) -> list[str]:
        """Write the files that the command line names, and return that command line.

        It runs after the case's set-up, which may have added skills or servers to the workspace.
        """
        context, trial, sandbox, staged = self.context, self._trial, self._sandbox, self.box.staged
        config_paths = sandbox.paths(".claude")
        self._servers = stage_servers(trial, sandbox, of_plugins=self.starts_plugin_servers)
        self._names = skill_paths.skill_names(self._placed, config_paths, sandbox.workspace)
        self._given = None if sandbox.has_own_image else audit.given_names(sandbox, config_paths)
        settings = {}
        if self._is_query:
            settings = triggers.install_hook(
                sandbox,
                self._names,
                subjects=_deciding_skills(trial),
                stubs=[installed.skill.id for installed in staged.skills if installed.is_stub],
                max_turns=trial.case.max_turns or triggers.MAX_TURNS,
            )
        if context.is_local and self.starts_plugin_servers:
            settings["disabledMcpjsonServers"] = declared_above(sandbox.workspace)
        claude = sandbox.program(context.executable)
        argv = command.trial_command(claude, trial, sandbox, self._servers, settings)
        if effort := context.options.effort:
            argv.append(f"--effort={effort}")
        if staged.has_hooks:
            argv.append("--include-hook-events")
        if context.is_local:
            # The workspace's path differs each time, and must not spoil the prompt cache.
            argv.append("--exclude-dynamic-system-prompt-sections")
        return argv

    def converse(self, transcript: BinaryIO, on_reply: Callable[[], None]) -> Trace:
        run, trial, sandbox = self.context.run, self._trial, self._sandbox
        parser = StreamParser(FiringDetector(self._names, sandbox.workspace, sandbox.home))
        background = BackgroundWait(sandbox.listener_outputs)
        usage = UsageWatch(run, self.context.options.stop_at)
        deciding = set(map(str, _deciding_skills(trial)))
        first, *later = skill_paths.prompts_of(trial)
        question = self.listing.question(trial, self._names)
        trace = Conversation(
            self._process,
            parser,
            transcript,
            run.redactor,
            trial.timeout,
            on_init=lambda loaded: audit.audit(
                loaded, parser.problems, trial, self._given, self._servers, self.ask_builtins
            ),
            on_reply=on_reply,
            on_success=self._release_slot_early,
            background=background,
            is_decided=lambda: any(f.installed and f.skill in deciding for f in parser.firings),
            max_requests=triggers.max_requests(trial.case) if self._is_query else math.inf,
            on_usage=usage.see,
            responder=self.box.responder if trial.case.is_interactive else None,
        ).run(first, user_turn(first) + question, later)
        self.listing.read_answer(trial, self._names, parser.responses)
        trace = assessment.with_background(self._with_failure_details(trace), background)
        trace = self._with_problems(trace, parser.problems)
        return models.with_substitution(
            trace.replace(warnings=(*trace.warnings, *usage.notes.values())),
            parser.began_with,
            fell_back=parser.fell_back,
            chosen=bool(trial.model),
            warn=run.warn,
        )

    def _release_slot_early(self) -> None:
        """A query that has its answer only has to exit, so the next trial need not wait."""
        case = self._trial.case
        if self._is_query and not (case.teardown or case.mcp_servers):
            self.context.run.release_slot(self._trial)

    def _with_failure_details(self, trace: Trace) -> Trace:
        failure, route = trace.failure, self.box.route
        if failure and failure.kind in THROTTLED:
            retries = self.env["CLAUDE_CODE_MAX_RETRIES"] != "0"
            failure = with_wait(failure, route.retry_after_s(), retries_itself=retries)
        if failure and route.sealed:
            failure = without_gateway_advice(failure)
        if trace.measured and not trace.loaded:
            unknown = "The stream has no `init` event, so what the trial loaded is not known."
            failure = Failure(kind=FailureKind.PARSE_FAILURE, message=unknown)
        return trace.replace(failure=failure)

    def _with_problems(self, trace: Trace, found: list[ComponentProblem]) -> Trace:
        """Add the plugins, hooks, servers and skills that failed to load."""
        trial, found = self._trial, list(found)
        if loaded := trace.loaded:
            with suppress(TrialError):  # A lost sandbox is in the trace already.
                found += list(server_problems(loaded, self._sandbox))
            for skill in audit.absent_skills(loaded, trial.arm.all_skills):
                message = f"Claude Code did not load {skill.id}."
                found.append(ComponentProblem(Component.REMARK, message))
        if self.box.staged.hooks_left_out and not self._is_query:
            trace = assessment.without_hooks(trace)
        # The same words for every trial, and paths that the user can open.
        own = partial(skill_paths.with_own_paths, arm=trial.arm, sandbox=self._sandbox)
        if trace.failure:
            trace = trace.replace(failure=trace.failure.replace(message=own(trace.failure.message)))
        found = [replace(problem, message=own(problem.message)) for problem in found]
        return assessment.with_problems(trace, trial, found, self.context.run.warn)


def _deciding_skills(trial: Trial) -> list[SkillId]:
    """The skills whose firing settles a trigger query."""
    is_settled = trial.case.kind is Kind.TRIGGER and not trial.case.forbidden_skills
    return [skill.id for skill in trial.subjects] if is_settled else []
