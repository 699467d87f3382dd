"""From a Cowork session's files to one trace."""

from collections.abc import Iterator, Sequence

from runner.errors import FailureKind
from runner.hosts.agents.claude_code.stored_session import (
    Log,
    SessionParser,
    merged,
    prompt_of,
    read_log,
    read_subagent,
)
from runner.hosts.desktop.session import Session
from runner.hosts.lenient_json import Json, text
from runner.trace import Failure, Source, Trace, UserEvent

MARKER_LABEL = "eval-run-marker:"


def audit_of(session: Session, *, growing: bool = False) -> Log:
    return read_log(audit, growing=growing) if (audit := session.audit) else Log()


def normalize(
    session: Session, marker: str | None = MARKER_LABEL, *, growing: bool = False
) -> Trace:
    """The audit log leads, and the transcripts add what it lacks. Raises OSError.

    Confidence is high only where every line was read, a result ended it and a prompt has `marker`.
    """
    audit = audit_of(session, growing=growing)
    transcripts = [read_log(path) for path in session.transcripts]
    subagents = [read_subagent(path) for path in session.subagents]
    if audit.events:
        events, more = list(_without_replays(audit.events)), [*transcripts, *subagents]
    else:
        events, more = [event for log in transcripts for event in log.events], subagents
    for log in more:
        # The app may dress a prompt up for the model, which does not make it a second one.
        has_prompt = any(map(prompt_of, events))
        events = merged(events, (e for e in log.events if not (has_prompt and prompt_of(e))))

    parser = SessionParser()
    if not any(map(prompt_of, events)) and (first := text(session.record.get("initialMessage"))):
        parser.add_prompt(first)
    # Beside an audit log, a transcript is often caught in the middle of a line that the log has.
    parser.add_log(Log(events, [*audit.unreadable, *_lost(transcripts, audit)]))
    if not audit.events:
        parser.close()
    trace = parser.trace(Source.HOST_LOCAL_TRANSCRIPT)

    prompts = (event.content for event in trace.events if isinstance(event, UserEvent))
    marked = marker is not None and any(marker in prompt for prompt in prompts)
    return trace.replace(
        confidence=trace.confidence if marked and audit.events else "medium",
        failure=trace.failure and _in_the_app(trace.failure),
        session_id=session.id,
        model=trace.model or text(session.record.get("model")) or None,
    )


def _in_the_app(failure: Failure) -> Failure:
    """The kinds that the engine acts on, such as a usage limit, stay as they are."""
    said = failure.message.rstrip(".")
    match failure.kind:
        case FailureKind.API_ERROR | FailureKind.HOST_RUN_FAILED:
            message = f"The app's task failed: {said}. Open it in the app to see more."
            return failure.replace(kind=FailureKind.HOST_RUN_FAILED, message=message)
        case FailureKind.AUTH_FAILED:
            return failure.replace(message=f"{said}. Sign in to the app again.")
        case FailureKind.PARSE_FAILURE:
            return failure.replace(message="The session has no result yet. Let its task finish.")
    return failure


def _lost(transcripts: Sequence[Log], audit: Log) -> list[bytes]:
    return [] if audit.events else [line for log in transcripts for line in log.unreadable]


def _without_replays(events: Sequence[Json]) -> Iterator[Json]:
    """The app logs a prompt as it sends it, and again when Claude Code echoes it."""
    sent = ""
    for event in events:
        prompt = prompt_of(event)
        if not (prompt and prompt == sent and event.get("isReplay")):
            yield event
        sent = "" if event.get("type") == "result" else prompt or sent
