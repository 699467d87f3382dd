"""What Claude Code's trials share for the length of a run."""

import io
import threading
from contextlib import suppress
from functools import partial

from runner.auth.claude_settings import unfollowed_network_settings
from runner.auth.health import expiry_warning
from runner.errors import TrialError
from runner.hosts.agents.claude_code import audit, command, models
from runner.hosts.agents.claude_code.api import ApiSettings
from runner.hosts.agents.claude_code.conversation import Conversation
from runner.hosts.agents.claude_code.listing import ListingCheck
from runner.hosts.agents.claude_code.session import ClaudeCodeSession
from runner.hosts.agents.claude_code.stream import StreamParser
from runner.hosts.sandboxed.agent import AgentContext, TrialSandbox
from runner.hosts.sandboxed.routes import ModelRoute
from runner.sandbox.base import Sandbox
from runner.suite.model import Kind
from runner.trial import Trial


class ClaudeCodeDriver:
    def __init__(self, context: AgentContext) -> None:
        self._context = context
        self._api = ApiSettings(allows_hosts=context.routes.allows_hosts)
        self._listing = ListingCheck(context.run.warn)
        self._builtins: set[str] | None = None
        self._builtins_lock = threading.Lock()

    def preflight(self, *, sealed: bool) -> dict[str, str]:
        context, run = self._context, self._context.run
        credential = context.routes.credentials.current()
        for warning in filter(None, (expiry_warning(credential), unfollowed_network_settings())):
            run.warn(warning)
        wanted = [arm.model or case.model for arm in run.arms for case in run.suite.cases]
        with (
            suppress(TrialError),  # The trials will meet it too, and report it.
            context.empty_sandbox(sealed=sealed) as (sandbox, route),
        ):
            resolver = models.ModelResolver(context.executable, sandbox, self._env(sandbox, route))
            distinct = list(dict.fromkeys(wanted))
            return models.resolve(resolver, distinct, context.options.effort, run.warn)
        return {}

    def runs_code_at_start(self, trial: Trial) -> bool:
        """Whether the plugins' MCP servers will start."""
        names = [plugin.name for plugin in trial.arm.plugins if plugin.has_servers]
        is_trusted = self._context.options.allow_scripts or not self._context.is_local
        if names and trial.case.kind is Kind.TRIGGER and not is_trusted:
            self._context.run.warn(
                f"Trigger checks leave out the MCP servers of {', '.join(names)}: here they would "
                "run as you. Read them and pass --allow-scripts, or use Docker."
            )
            return False
        return bool(names)

    def session(self, box: TrialSandbox) -> ClaudeCodeSession:
        return ClaudeCodeSession(
            self._context,
            box,
            self._env(box.sandbox, box.route),
            self._listing,
            ask_builtins=partial(self._ask_builtins, box.route.sealed),
            starts_plugin_servers=self.runs_code_at_start(box.trial),
        )

    def _env(self, sandbox: Sandbox, route: ModelRoute) -> dict[str, str]:
        local, builtin_skills = self._context.is_local, self._context.options.builtin_skills
        env = command.base_env(sandbox, local=local, builtin_skills=builtin_skills)
        return env | self._api.env(route, sandbox)

    def _ask_builtins(self, sealed: bool) -> set[str]:
        """The names that a clean Claude Code loads. They vary with the version and the account."""
        context = self._context
        with self._builtins_lock:
            if self._builtins is None:
                with context.empty_sandbox(sealed=sealed) as (sandbox, route):
                    argv = command.base_command(context.executable, sandbox)
                    process = sandbox.start(
                        [*argv, "--setting-sources="], self._env(sandbox, route)
                    )
                    trace = Conversation(
                        process, StreamParser(), io.BytesIO(), context.run.redactor, timeout=60
                    ).run("/context", b"/context")  # This command calls no model.
                loaded = None if trace.turns or trace.cost_usd else trace.loaded
                self._builtins = audit.names_in(loaded) if loaded else set()
            return self._builtins
