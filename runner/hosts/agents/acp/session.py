"""Runs one trial of an agent over the Agent Client Protocol."""

import asyncio
import logging
import os
import shlex
from collections.abc import Awaitable, Callable
from typing import Any, BinaryIO, TypeVar, cast

import acp
from acp.schema import TextContentBlock
from pydantic import ValidationError

from runner.errors import FailureKind, TrialError
from runner.hosts.agents.acp.client import PermissionClient, ProcessTransport, UpdateLog
from runner.hosts.agents.acp.profile import PLACEHOLDER, AgentProfile
from runner.hosts.sandboxed.agent import AgentContext, TrialSandbox
from runner.hosts.sandboxed.trace_builder import TraceBuilder
from runner.hosts.sandboxed.turns import TurnTaking, invoked_skill, stop
from runner.sandbox.base import File
from runner.trace import Loaded, Trace
from runner.trial import Trial

KEY = "api_key"
"""Where the route keeps the key for `${api_key}`. The agent does not get this variable."""
_STOP_REASONS = {
    "refusal": FailureKind.REFUSED,
    "max_turn_requests": FailureKind.MAX_TURNS,
    "max_tokens": FailureKind.HOST_RUN_FAILED,
    "cancelled": FailureKind.HOST_RUN_FAILED,
}
Response = TypeVar("Response")

# The library logs each message that it cannot handle, with a traceback, to the root logger.
logging.getLogger().addHandler(logging.NullHandler())


class AcpDriver:
    def __init__(self, profile: AgentProfile, context: AgentContext) -> None:
        self._profile, self._context = profile, context
        context.run.redactor.add(*(os.environ.get(name, "") for name in profile.pass_env))

    def preflight(self, *, sealed: bool) -> dict[str, str]:
        default = self._profile.model or f"{self._profile.title}'s default"
        models = dict.fromkeys(arm.model or default for arm in self._context.run.arms)
        return {"model": " and ".join(models)}

    def runs_code_at_start(self, trial: Trial) -> bool:
        return False

    def session(self, box: TrialSandbox) -> "AcpSession":
        return AcpSession(self._profile, self._context, box)


class AcpSession:
    def __init__(self, profile: AgentProfile, context: AgentContext, box: TrialSandbox) -> None:
        self._profile, self._context, self._box = profile, context, box
        self._builder = TraceBuilder(box)
        self._log = UpdateLog(self._builder, box.trial.budget_usd)
        self._model = box.trial.model or profile.model
        self._session_id: str | None = None
        self._version: str | None = None
        self._values = {
            "api_url": box.route.url,
            "api_key": next(iter(box.route.env.values()), ""),
            "model": self._model or "",
            "home": box.sandbox.home,
            "workspace": box.sandbox.workspace,
        }
        passed = {name: os.environ[name] for name in profile.pass_env if name in os.environ}
        own = {name: self._filled(value) for name, value in profile.env.items()}
        self.env = passed | {name: value for name, value in own.items() if value}

    def _filled(self, template: str) -> str:
        return PLACEHOLDER.sub(lambda found: self._values[found[1]], template)

    def _configure(self) -> list[str]:
        files = (
            File(name, self._filled(it).encode(), 0o600) for name, it in self._profile.files.items()
        )
        self._box.sandbox.write(self._box.sandbox.home, files)
        program = self._box.sandbox.program(self._context.executable)
        return [program, *map(self._filled, self._profile.command[1:])]

    def shell_command(self) -> str:
        return f'exec {shlex.join(self._configure())} "$@"'

    def start(self) -> None:
        self._process = self._box.sandbox.start(self._configure(), self.env)

    def converse(self, transcript: BinaryIO, on_reply: Callable[[], None]) -> Trace:
        self._require_skills()
        redactor = self._context.run.redactor
        self._turns = TurnTaking(self._box, self._builder, transcript, redactor, on_reply)
        self._transport = ProcessTransport(self._process, self._turns, self._log)
        # The process ends first, which frees any thread that is still reading from it.
        with asyncio.Runner() as self._loop, self._process:
            failure = self._turns.run(self._take_turn, self._trace)
        self._log.end_message()
        return self._trace().replace(failure=failure)

    def _require_skills(self) -> None:
        """The protocol does not say what was loaded, so the profile's rules stand in."""
        for skill in self._box.trial.subjects:
            if reason := self._profile.loader.why_dropped(skill):
                message = f"{self._profile.title} does not load {skill.id}, as {reason}."
                raise TrialError(FailureKind.SKILL_NOT_LOADED, message)

    def _take_turn(self, prompt: str) -> None:
        if self._session_id is None:
            self._session_id = self._wait_for(self._open_session)
        found = invoked_skill(prompt, self._builder) if self._profile.invokes_by_slash else None
        self._builder.add_prompt(prompt, [found[0]] if found else [])
        session_id, blocks = self._session_id, [TextContentBlock(text=prompt)]
        response = self._wait_for(
            lambda: self._connection.prompt(session_id=session_id, prompt=list(blocks))
        )
        self._log.end_message()
        self._log.add_usage(response.usage.model_dump(by_alias=True) if response.usage else {})
        if kind := _STOP_REASONS.get(response.stop_reason):
            raise stop(kind, f"{self._profile.title} stopped: {response.stop_reason}.")

    async def _open_session(self) -> str:
        client = cast(Any, PermissionClient(self._log))  # It offers no files and no terminal.
        self._connection = acp.connect_to_agent(client, self._transport)
        about = (await self._connection.initialize(acp.PROTOCOL_VERSION)).agent_info
        self._version = about.version if about else None
        session = await self._connection.new_session(self._box.sandbox.workspace, mcp_servers=[])
        return session.session_id

    def _wait_for(self, request: Callable[[], Awaitable[Response]]) -> Response:
        async def answered() -> Response:
            return await request()

        try:
            return self._loop.run(answered())
        except (acp.RequestError, ConnectionError, ValidationError) as error:
            if self._transport.stopped:
                raise self._transport.stopped from None
            detail = "" if isinstance(error, ConnectionError) else str(error)
            raise self._turns.crashed(self._profile.title, self._process, detail) from None

    def _trace(self) -> Trace:
        return self._builder.trace().replace(
            usage=self._log.usage,
            cost_usd=self._log.cost_usd,
            model=self._model,
            session_id=self._session_id,
            loaded=Loaded(version=self._version),
        )
