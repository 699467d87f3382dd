"""Which model and effort trials will run with, and whether another model answered."""

import os
import shlex
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import orjson

from runner.auth import claude_settings
from runner.errors import FailureKind, TrialError
from runner.hosts.agents.claude_code import command
from runner.hosts.lenient_json import Json, mapping, parse_line, text
from runner.sandbox.base import File, Process, Sandbox
from runner.trace import Failure, Note, Trace

_TIMEOUT_S = 20
_ASK = b'{"type":"control_request","request_id":"1","request":{"subtype":"get_settings"}}\n'
_OWN_SETTINGS = ("model", "effortLevel", "modelSettings")
_OWN_VARIABLES = ("ANTHROPIC_MODEL", "ANTHROPIC_DEFAULT_", "CLAUDE_CODE_EFFORT_LEVEL")


@dataclass(frozen=True)
class ModelChoice:
    model: str
    effort: str | None
    """None for a model that takes none."""

    def __str__(self) -> str:
        return f"{self.model} at {self.effort} effort" if self.effort else self.model


@dataclass(frozen=True)
class ModelResolver:
    """Asks Claude Code, at no cost, which model it would use: it varies by account and version."""

    claude: str
    sandbox: Sandbox
    env: Mapping[str, str]

    def for_trials(self, model: str | None, effort: str | None) -> ModelChoice | None:
        flags = {"--model": model, "--effort": effort}
        return self._ask([f"{flag}={value}" for flag, value in flags.items() if value], {})

    def for_the_user(self) -> ModelChoice | None:
        """What their own `claude` would run. None where they have set nothing of the kind."""
        own = claude_settings.read_settings()
        settings = {key: own[key] for key in _OWN_SETTINGS if key in own}
        variables: dict[str, Any] = os.environ | own["env"]
        env = {name: str(v) for name, v in variables.items() if name.startswith(_OWN_VARIABLES)}
        if not (settings or env):
            return None
        file = File(".claude/settings.json", orjson.dumps(settings))
        self.sandbox.write(self.sandbox.home, [file])
        return self._ask([], env)

    def _ask(self, flags: Sequence[str], env: Mapping[str, str]) -> ModelChoice | None:
        """Return the applied model, or None if unknown. Trials will report a broken Claude Code."""
        argv = command.base_command(self.claude, self.sandbox, {"disableAllHooks": True})
        argv += ["--input-format=stream-json", *flags]
        reply: Json = {}
        with (
            suppress(TimeoutError, TrialError),
            self.sandbox.start(argv, {**self.env, **env}) as it,
        ):
            it.write(_ASK)
            it.close_input()
            reply = _control_response(it)
        applied = mapping(mapping(reply.get("response")).get("applied"))
        model = text(applied.get("model"))
        return ModelChoice(model, text(applied.get("effort")) or None) if model else None


def _control_response(process: Process) -> Json:
    deadline, output = time.monotonic() + _TIMEOUT_S, b""
    while len(output) < 2**20 and (chunk := process.read(deadline)):
        output += chunk
        for event in map(mapping, map(parse_line, output.split(b"\n")[:-1])):
            if event.get("type") == "control_response":
                return mapping(event.get("response"))
            if event.get("subtype") == "init":  # It has taken the request for a prompt.
                return {}
    return {}


def resolve(
    resolver: ModelResolver,
    wanted: Sequence[str | None],
    effort: str | None,
    warn: Callable[[str], None],
) -> dict[str, str]:
    """The run's model and effort, for its set-up's details. In `wanted`, None is the default."""
    choices = {model: resolver.for_trials(model, effort) for model in wanted}
    known = {model: choice for model, choice in choices.items() if choice}
    own = resolver.for_the_user() if known else None
    for model, used in known.items():
        if effort and used.effort != effort:
            warn(f"{used.model} does not take --effort {effort}, so trials use {used}.")
        if own and (flags := _flags_to_match(own, used, model, effort)):
            warn(
                f"Your own Claude Code is set to {own}, which trials do not inherit: "
                f"they use {used}. To match it, pass {flags}."
            )
    names = [known[m].model if m in known else m or "Claude Code's default" for m in wanted]
    efforts = [choice.effort for choice in known.values()] or [effort]
    details = {"model": names, "effort": list(filter(None, efforts))}
    return {key: " and ".join(dict.fromkeys(each)) for key, each in details.items() if each}


def _flags_to_match(
    own: ModelChoice, used: ModelChoice, model: str | None, effort: str | None
) -> str:
    """Return the flags that would match the user's own settings, except those already given."""
    if model and own.model != used.model:
        return ""
    flags = ["--model", own.model] if own.model != used.model else []
    if own.effort and own.effort != used.effort and not effort:
        flags += ["--effort", own.effort]
    return shlex.join(flags)


def with_substitution(
    trace: Trace,
    began_with: str | None,
    *,
    fell_back: bool,
    chosen: bool,
    warn: Callable[[str], None],
) -> Trace:
    """Where another model answered, say so. After a fallback, a `chosen` one was not measured."""
    asked, answered = (began_with or "").partition("[")[0], trace.model or ""
    if asked in answered or answered in asked:  # Or they differ by a date or a provider's prefix.
        return trace
    cause = " after a refusal or a failure" if fell_back else ""
    message = f"{answered} answered in place of {asked}{cause}."
    if fell_back and chosen:
        failure = Failure(kind=FailureKind.MODEL_FALLBACK, message=message)
        return trace.replace(failure=failure) if trace.measured else trace
    message += " Such trials are counted, and each one's `model` says which answered."
    warn(message)
    return trace.replace(warnings=(*trace.warnings, Note(source="model", message=message)))
