"""Talking to one `claude` process until it is done, or has to be stopped."""

import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, BinaryIO

import orjson

from runner.access.redaction import Redactor
from runner.errors import FailureKind, TrialError
from runner.hosts.claude_code.stream import StreamParser
from runner.sandbox.base import Process
from runner.trace import Failure, Loaded, Trace

MAX_OUTPUT = 256 * 2**20
GRACE_S = 5
"""How long Claude Code may take to exit once it has given its result."""


def user_turn(content: str | list[dict[str, Any]]) -> bytes:
    """One line of input for `--input-format stream-json`."""
    turn = {"type": "user", "message": {"role": "user", "content": content}}
    return orjson.dumps(turn, option=orjson.OPT_APPEND_NEWLINE)


@dataclass
class Conversation:
    process: Process
    parser: StreamParser
    transcript: BinaryIO
    redactor: Redactor
    timeout: float
    on_init: Callable[[Loaded], None] = lambda _: None
    """Raises TrialError to end a trial that would not be worth paying for."""
    on_success: Callable[[], None] = lambda: None
    """The model has given its last answer, with no trouble. Claude Code has yet to exit."""

    def hold(self, turns: Sequence[tuple[str, bytes]]) -> Trace:
        """Each turn is a prompt, and the bytes that send it."""
        self._clean = self.redactor.stream()
        self._size = 0
        failure = None
        try:
            with self.process:
                failure = self._exchange(turns)
        except TrialError as error:
            failure = Failure.of(error)
        self._record(self._clean.flush())
        self.parser.close()
        trace = self.parser.trace()
        if failure is None and trace.failure and trace.failure.kind is FailureKind.PARSE_FAILURE:
            failure = self._died()
        return trace.replace(failure=failure or trace.failure)

    def _exchange(self, turns: Sequence[tuple[str, bytes]]) -> Failure | None:
        parser, deadline = self.parser, time.monotonic() + self.timeout
        sent, checked = 0, False
        while True:
            stopped = parser.failures.failure is not None
            if sent < len(turns) and parser.answered >= sent and not stopped:
                parser.add_prompt(turns[sent][0])
                self.process.write(turns[sent][1])
                sent += 1
            if sent == len(turns) or stopped:
                self.process.close_input()
            done = parser.at_rest and (stopped or parser.answered >= len(turns))
            if done and not (stopped or parser.failures.throttled):
                self.on_success()
            try:
                if not self._read(time.monotonic() + GRACE_S if done else deadline):
                    return None
            except TimeoutError:
                return None if done else self._time_out()
            if parser.failures.credential_rejected:
                # Claude Code would go on trying it.
                return Failure(kind=FailureKind.AUTH_FAILED, message="API Error: 401")
            if parser.loaded and not checked:
                checked = True
                self.on_init(parser.loaded)
            if done and time.monotonic() > deadline:
                return None

    def _read(self, deadline: float) -> bool:
        chunk = self.process.read(deadline)
        self._size += len(chunk)
        if self._size > MAX_OUTPUT:
            raise TrialError(
                FailureKind.OUTPUT_FLOOD, f"The agent wrote more than {MAX_OUTPUT // 2**20} MB."
            )
        self._record(self._clean.feed(chunk))
        return bool(chunk)

    def _record(self, data: bytes) -> None:
        self.transcript.write(data)
        self.parser.feed(data)

    def _time_out(self) -> Failure:
        # When interrupted it still gives a result, with what the trial has cost.
        self.process.interrupt()
        deadline = time.monotonic() + 1
        with suppress(TimeoutError):
            while self._read(deadline):
                pass
        message = f"No result within {self.timeout:g} s. Raise --timeout if the task needs longer."
        return Failure(kind=FailureKind.TIMEOUT, message=message)

    def _died(self) -> Failure:
        if self.process.out_of_memory:
            message = "The container ran out of memory. Raise --memory."
            return Failure(kind=FailureKind.OUT_OF_MEMORY, message=message)
        said = self.redactor.text(self.process.stderr.decode(errors="replace")).strip()[-1000:]
        message = f"Claude Code exited with {self.process.exit_code} and no result. {said}".strip()
        full = "ENOSPC" in said or "No space left" in said
        kind = FailureKind.DISK_FULL if full else FailureKind.HOST_RUN_FAILED
        return Failure(kind=kind, message=message)
