"""Talking to one `claude` process until it is done, or has to be stopped."""

import logging
import math
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from itertools import count
from typing import Any, BinaryIO

import orjson

from runner.auth.redaction import Redactor
from runner.errors import FailureKind, TrialError
from runner.hosts.agents.claude_code import questions
from runner.hosts.agents.claude_code.background import BackgroundWait
from runner.hosts.agents.claude_code.stream import StreamParser
from runner.hosts.lenient_json import Json, text
from runner.hosts.sandboxed.responder import Responder
from runner.sandbox.base import Process
from runner.trace import Failure, Loaded, Trace

_log = logging.getLogger(__name__)
MAX_OUTPUT = 256 * 2**20
GRACE_S = 5
"""How long Claude Code may take to exit once it has given its result."""
_SETTLE_S = 1.5
MAX_PROMPTS = 50
"""How often a trial may stop to ask the user through a tool."""


def user_turn(content: str | list[dict[str, Any]]) -> bytes:
    """One line of input for `--input-format stream-json`."""
    turn = {"type": "user", "message": {"role": "user", "content": content}}
    return orjson.dumps(turn, option=orjson.OPT_APPEND_NEWLINE)


@dataclass
class Conversation:
    """Sends prompts to one `claude` process, and parses its output until it is done."""

    process: Process
    parser: StreamParser
    transcript: BinaryIO
    redactor: Redactor
    timeout: float
    on_init: Callable[[Loaded], None] = lambda _: None
    """Raises TrialError to end a trial that would not be worth paying for."""
    on_reply: Callable[[], None] = lambda: None
    on_success: Callable[[], None] = lambda: None
    """The model has given its last answer, with no trouble. Claude Code has yet to exit."""
    background: BackgroundWait = field(default_factory=lambda: BackgroundWait(tuple))
    is_decided: Callable[[], bool] = lambda: False
    """Whether the outcome is known, so that background work need not be waited for."""
    max_requests: float = math.inf
    on_usage: Callable[[Json], None] = lambda _: None
    """Gets what is known of the subscription's limits, whenever there is new output."""

    responder: Responder | None = None
    """Replies to questions. With one, the process needs `--permission-prompt-tool stdio`."""

    def run(self, prompt: str, line: bytes, followups: Sequence[str] = ()) -> Trace:
        """Send the prompt, encoded as `line`, then each later turn. Returns the trace."""
        self._prompts = 0
        self._clean = self.redactor.stream()
        self._size = 0
        self._audited = False
        failure = None
        try:
            with self.process:
                failure = self._exchange(prompt, line, list(followups))
        except TrialError as error:
            failure = Failure.of(error)
        self._record(self._clean.flush())
        self.parser.close()
        if output := self.process.stderr.decode(errors="replace").strip():
            _log.debug("Claude Code's standard error: %s", self.redactor.text(output)[-2000:])
        if self.parser.never_asked:
            output = text((self.parser.result or {}).get("result"))
            self.parser.failures.add_unasked(f"Claude Code answered by itself: {output[:500]}")
        trace = self.parser.trace()
        if failure is None and trace.failure and trace.failure.kind is FailureKind.PARSE_FAILURE:
            failure = self._crash_failure()
        return trace.replace(failure=failure or trace.failure)

    def _exchange(self, prompt: str, line: bytes, followups: list[str]) -> Failure | None:
        self._deadline = time.monotonic() + self.timeout
        for number in count(1):
            self.parser.add_prompt(prompt)
            self.process.write(line)
            if is_last := not (followups or self.responder):
                self.process.close_input()
            failure = self._await_turn_end(number, is_last=is_last)
            if failure or is_last or self.process.exit_code is not None:
                return failure
            if self.parser.failures.failure:
                break
            if (following := self._next_prompt(followups)) is None:
                return self._await_turn_end(number, is_last=True)
            prompt, line = following, user_turn(following)
        return None

    def _next_prompt(self, followups: list[str]) -> str | None:
        if self.responder is None:
            return followups.pop(0)
        with self._clock_stopped():
            return self.responder.next_message(self.parser.trace(), followups)

    @contextmanager
    def _clock_stopped(self) -> Iterator[None]:
        """The time that the user takes to reply is not the agent's."""
        began = time.monotonic()
        yield
        self._deadline += time.monotonic() - began

    def _answer_requests(self, responder: Responder) -> Failure | None:
        while self.parser.permission_requests:
            request = self.parser.permission_requests.pop(0)
            self._prompts += questions.is_question(request)
            if self._prompts > MAX_PROMPTS:
                message = f"It stopped to ask the user more than {MAX_PROMPTS} times."
                return self._interrupt(FailureKind.MAX_TURNS, message)
            with self._clock_stopped():
                answer = partial(responder.answer, so_far=self.parser.trace())
                self.process.write(questions.respond(request, answer))
        return None

    def _await_turn_end(self, number: int, *, is_last: bool) -> Failure | None:
        """Read until the model has answered, and the work that it left running is over."""
        parser, had_background = self.parser, False
        while True:
            had_background |= bool(parser.background)
            stopped = parser.failures.failure is not None
            idle = parser.at_rest and (stopped or parser.answered >= number)
            done = idle and (stopped or not self._has_work_left())
            ends = done and (is_last or stopped)
            if ends:
                self._finish()
            elif done and not had_background:
                return None
            # Work that has just ended wakes the model, so a turn that had any must settle first.
            wait = GRACE_S if ends and not parser.background else _SETTLE_S if idle else math.inf
            until = time.monotonic() + wait
            try:
                if not self._read(until if done else min(until, self._deadline)):
                    return None
            except TimeoutError:
                if done:
                    return None
            if failure := self._reason_to_stop(done):
                return failure
            if done and time.monotonic() > self._deadline:
                return None

    def _has_work_left(self) -> bool:
        running = self.parser.background
        if not running or self.is_decided():
            return False
        self.background.review(running, self._deadline)
        return bool(self.background.pending(running))

    def _finish(self) -> None:
        self.process.close_input()
        if not (self.parser.failures.failure or self.parser.failures.throttled):
            self.on_success()

    def _reason_to_stop(self, done: bool) -> Failure | None:
        parser = self.parser
        if parser.failures.credential_rejected:  # Claude Code would go on trying it.
            return Failure(kind=FailureKind.AUTH_FAILED, message="API Error: 401")
        if parser.loaded and not self._audited:
            self._audited = True
            self.on_init(parser.loaded)
        if len(parser.replies) > self.max_requests:
            message = f"It made more than {self.max_requests} requests, subagents included."
            return self._interrupt(FailureKind.MAX_TURNS, message)
        if not done and time.monotonic() >= self._deadline:
            late = f"No result within {self.timeout:g} s. Raise --timeout if the task needs longer."
            return self._interrupt(FailureKind.TIMEOUT, late)
        return self._answer_requests(self.responder) if self.responder else None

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
        if self.parser.replies:
            self.on_reply()
        self.on_usage(self.parser.failures.limit)

    def _interrupt(self, kind: FailureKind, message: str) -> Failure:
        # When interrupted it still gives a result, with what the trial has cost.
        self.process.interrupt()
        deadline = time.monotonic() + 1
        with suppress(TimeoutError):
            while self._read(deadline):
                pass
        return Failure(kind=kind, message=message)

    def _crash_failure(self) -> Failure:
        if self.process.out_of_memory:
            message = "The container ran out of memory. Raise --memory."
            return Failure(kind=FailureKind.OUT_OF_MEMORY, message=message)
        output = self.redactor.text(self.process.stderr.decode(errors="replace")).strip()[-1000:]
        message = (
            f"Claude Code exited with {self.process.exit_code} and no result. {output}".strip()
        )
        full = "ENOSPC" in output or "No space left" in output
        kind = FailureKind.DISK_FULL if full else FailureKind.HOST_RUN_FAILED
        return Failure(kind=kind, message=message)
