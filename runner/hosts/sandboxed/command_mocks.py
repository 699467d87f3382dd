"""Puts a case's command mocks first on a sandbox's PATH, then answers and records their calls."""

import shlex
import threading
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from runner.hosts.sandboxed import mock_command
from runner.hosts.sandboxed.callbacks import serve_lines
from runner.sandbox.base import File, Sandbox
from runner.suite.model import CommandMock, CommandReply
from runner.suite.patterns import compile_pattern
from runner.text import one_line
from runner.trace import CommandCall, Note, Trace

NO_MATCH_EXIT = 127
MAX_CALLS = 10_000
_REGEX_TIMEOUT_S = 5
# A login shell builds PATH anew, on Debian and on macOS, and then reads one of these.
_PROFILES = (".profile", ".bash_profile", ".bashrc", ".zprofile", ".zshrc")


class CommandMocks:
    """The mocks of one trial. Each call arrives over a loopback port of the sandbox."""

    def __init__(self, mocks: Sequence[CommandMock]) -> None:
        self._mocks = mocks
        self._lock = threading.Lock()
        self._calls: list[CommandCall] = []
        self._uses: Counter[int] = Counter()

    def install(self, sandbox: Sandbox) -> None:
        if not self._mocks:
            return
        folder, script = f"{sandbox.private}/commands", f"{sandbox.private}/mock_command.py"
        port = serve_lines(sandbox, self._answer)
        start = shlex.join([sandbox.python, "-I", "-S", script, str(port)])
        programs = (
            File(name, f'#!/bin/sh\nexec {start} {shlex.quote(name)} "$@"\n'.encode(), 0o755)
            for name in {mock.command for mock in self._mocks}
        )
        sandbox.write(sandbox.private, [File("mock_command.py", Path(mock_command.__file__))])
        sandbox.write(folder, programs)
        export = f'export PATH={shlex.quote(folder)}:"$PATH"\n'.encode()
        sandbox.write(sandbox.home, (File(name, export) for name in _PROFILES))
        sandbox.env["PATH"] = f"{folder}:{sandbox.env.get('PATH', '/usr/bin:/bin')}"

    def reset(self) -> None:
        """Forget the calls of the case's set-up, which are not the agent's."""
        with self._lock:
            self._calls, self._uses = [], Counter()

    def annotate(self, trace: Trace) -> Trace:
        """Add the calls so far, and a warning for each that matched no mock."""
        if not self._mocks:
            return trace
        calls = tuple(self._calls)
        unmatched = list(dict.fromkeys(one_line(str(call)) for call in calls if not call.matched))
        messages = [f"No mock matches `{call}`, so that call failed." for call in unmatched[:10]]
        if len(calls) >= MAX_CALLS:
            messages.append(f"Only the first {MAX_CALLS:,} calls of mocked commands are recorded.")
        notes = (Note(source="mocks", message=message) for message in messages)
        return trace.replace(command_calls=calls, warnings=(*trace.warnings, *notes))

    def _answer(self, request: bytes) -> dict[str, object]:
        reply = self._reply_to(CommandCall.model_validate_json(request))
        return dict(reply) | {"stdout": _as_lines(reply.stdout), "stderr": _as_lines(reply.stderr)}

    def _reply_to(self, call: CommandCall) -> CommandReply:
        number = next((n for n, mock in enumerate(self._mocks) if _matches(mock, call)), None)
        with self._lock:
            if number is None:
                message = f"evalrun: no mock matches this call, so it was not run: {call}"
                reply = CommandReply(stderr=message, exit_code=NO_MATCH_EXIT)
            else:
                replies = self._mocks[number].replies
                reply = replies[min(self._uses[number], len(replies) - 1)]
                self._uses[number] += 1
            if len(self._calls) < MAX_CALLS:
                matched = number is not None
                self._calls.append(call.replace(exit_code=reply.exit_code, matched=matched))
        return reply


def _matches(mock: CommandMock, call: CommandCall) -> bool:
    if mock.command != call.command:
        return False
    with suppress(TimeoutError):
        regex = compile_pattern(mock.match or "", "")
        return bool(regex.search(" ".join(call.args), timeout=_REGEX_TIMEOUT_S))
    return False


def _as_lines(text: str) -> str:
    return text if text.endswith("\n") or not text else f"{text}\n"
