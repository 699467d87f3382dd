"""The conversation with an agent that takes one prompt at a time, and is called by the gateway."""

import math
import re
import time
from collections.abc import Callable
from contextlib import suppress
from typing import BinaryIO

import orjson

from runner.auth.redaction import Redactor
from runner.errors import FailureKind, TrialError
from runner.hosts.lenient_json import Json, mapping, parse_line, text
from runner.hosts.sandboxed.agent import TrialSandbox
from runner.hosts.sandboxed.skill_names import PlacedSkill
from runner.hosts.sandboxed.staging.stager import prompt_for
from runner.hosts.sandboxed.trace_builder import TraceBuilder
from runner.llm.api_errors import is_out_of_funds, is_untrusted_certificate
from runner.sandbox.base import Process
from runner.suite.model import Kind
from runner.text import one_line
from runner.trace import Failure, Trace

MAX_OUTPUT = 256 * 2**20
QUERY_CALLS = 5
CARRY_ON = "This is not carried out here. Carry on with the user's request."
_POLL_S = 0.02
_KINDS = {
    401: FailureKind.AUTH_FAILED,
    403: FailureKind.AUTH_FAILED,
    402: FailureKind.USAGE_LIMIT,
    429: FailureKind.RATE_LIMITED,
    503: FailureKind.OVERLOADED,
    529: FailureKind.OVERLOADED,
}


class ConversationStopped(Exception):
    """Ends the conversation early: with a failure, or with none where a query is decided."""

    def __init__(self, failure: Failure | None = None) -> None:
        self.failure = failure


def stop(kind: FailureKind, message: str) -> ConversationStopped:
    return ConversationStopped(Failure(kind=kind, message=message))


class TurnTaking:
    """Keeps the time limit, the transcript and the trace, whichever protocol carries the turns."""

    def __init__(
        self,
        box: TrialSandbox,
        builder: TraceBuilder,
        transcript: BinaryIO,
        redactor: Redactor,
        on_reply: Callable[[], None],
    ) -> None:
        self._box, self._builder, self._on_reply = box, builder, on_reply
        self._transcript, self._redactor = transcript, redactor
        self._deadline = time.monotonic() + box.trial.timeout
        self._unread = bytearray()
        self._size = 0

    def run(self, take_turn: Callable[[str], None], so_far: Callable[[], Trace]) -> Failure | None:
        """Call `take_turn` with each of the user's turns. Returns why it failed, if it did."""
        case = self._box.trial.case
        prompt, followups = prompt_for(case), list(case.followups)
        try:
            while True:
                take_turn(prompt)
                self.raise_api_failure()
                if self._box.route.last_call() is None and self._box.route.url:
                    raise stop(FailureKind.MODEL_NOT_ASKED, "The model was never asked.")
                if not (followups or case.is_interactive):
                    return None
                began = time.monotonic()
                if (following := self._box.responder.next_message(so_far(), followups)) is None:
                    return None
                prompt, self._deadline = following, self._deadline + time.monotonic() - began
        except ConversationStopped as stopped:
            return stopped.failure
        except TrialError as error:
            return Failure.of(error)

    def next_event(self, process: Process) -> Json | None:
        """Read the process's next line of JSON, or None once it has exited."""
        while True:
            self._check_limits()
            line, newline, rest = self._unread.partition(b"\n")
            if newline:
                self._unread = rest
                self._transcript.write(clean := self._redactor.data(bytes(line) + b"\n"))
                if event := parse_line(clean):
                    return event
            elif process.exit_code is not None:
                return None
            else:
                with suppress(TimeoutError):
                    self._unread += (chunk := process.read(time.monotonic() + _POLL_S))
                    self._size += len(chunk)

    def note_sent(self, message: Json) -> bytes:
        """Add a message to the agent to the transcript, and return it as a line."""
        self._transcript.write(self._redactor.data(line := orjson.dumps(message) + b"\n"))
        return line

    def _check_limits(self) -> None:
        trial, call = self._box.trial, self._box.route.last_call()
        if call:
            self._on_reply()
        if self._builder.is_decided:
            raise ConversationStopped
        if call and (failure := api_failure(self._box)) and failure.stops_run:
            raise ConversationStopped(failure)  # The agent would go on trying.
        limit = trial.case.max_turns or (
            QUERY_CALLS if trial.case.kind is Kind.TRIGGER else math.inf
        )
        if self._builder.calls > limit:
            raise stop(FailureKind.MAX_TURNS, f"It made more than {limit} tool calls.")
        if self._size > MAX_OUTPUT:
            raise stop(FailureKind.OUTPUT_FLOOD, f"It wrote more than {MAX_OUTPUT // 2**20} MB.")
        if time.monotonic() >= self._deadline:
            self.raise_api_failure()
            late = (
                f"No result within {trial.timeout:g} s. Raise --timeout if the task needs longer."
            )
            raise stop(FailureKind.TIMEOUT, late)

    def raise_api_failure(self) -> None:
        """Some agents report a failed call as an ordinary answer, so the gateway is asked."""
        if failure := api_failure(self._box):
            raise ConversationStopped(failure)

    def crashed(self, title: str, process: Process, detail: str = "") -> ConversationStopped:
        """The failure of an agent that ended with no answer."""
        self.raise_api_failure()
        if process.out_of_memory:
            return stop(
                FailureKind.OUT_OF_MEMORY, "The container ran out of memory. Raise --memory."
            )
        detail = detail or self._redactor.text(process.stderr.decode(errors="replace"))[-1000:]
        ending = "failed" if process.exit_code is None else f"exited with {process.exit_code}"
        message = f"{title} {ending} and gave no result. {detail.strip()}".strip()
        return stop(FailureKind.HOST_RUN_FAILED, message)


def api_failure(box: TrialSandbox) -> Failure | None:
    """The failure of the agent's latest call to the model, as the gateway saw it."""
    call = box.route.last_call()
    if call is None or call.status < 400:
        return None
    error = mapping((parse_line(call.error.encode()) or {}).get("error"))
    kind = _KINDS.get(call.status, FailureKind.API_ERROR)
    if is_out_of_funds(call.error) or re.search("insufficient_quota|usage_limit", call.error):
        kind = FailureKind.USAGE_LIMIT
    lasting = call.status == 404 or is_untrusted_certificate(call.error)
    reason = one_line(text(error.get("message")) or call.error, 500)
    return Failure(
        kind=kind,
        message=f"The API answered {call.status}: {reason}",
        transient=(call.status >= 500 or kind is FailureKind.RATE_LIMITED) and not lasting,
        lasting=lasting,
        retry_after_s=box.route.retry_after_s(),
    )


def invoked_skill(prompt: str, builder: TraceBuilder) -> tuple[PlacedSkill, str] | None:
    """The installed skill that a leading `/name` starts, and the rest of the prompt."""
    found = re.match(r"/([^\s/]+)(?=\s|\Z)", prompt)
    skill = builder.skills.called(found[1], ()) if found else None
    return (skill, prompt[found.end() :]) if found and skill else None
