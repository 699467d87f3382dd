"""Builds a trace from a Claude Code transcript or from a Cowork session's files."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from runner.errors import FailureKind, UsageError
from runner.hosts.agents.claude_code.stored_session import (
    Log,
    SessionParser,
    merged,
    prompt_of,
    read_log,
    read_subagent,
    subagent_files,
)
from runner.hosts.desktop.session import Session, session_at
from runner.hosts.lenient_json import Json, text
from runner.trace import Failure, Source, Trace, UserEvent

_WHAT_IS_READ = "Give a transcript, a trial's folder or a desktop session's folder."
MARKER_LABEL = "eval-run-marker:"


def read_trace(path: Path) -> Trace:
    """Read a `claude -p` stream, a stored Claude Code session, a trial or a Cowork session."""
    try:
        session = None if (path / "transcript.jsonl").is_file() else session_at(path)
        if session is None:
            return _read_file(path / "transcript.jsonl" if path.is_dir() else path)
        trace = normalize(session)
    except OSError as error:
        message = f"{error.filename or path} cannot be read: {error.strerror}."
        raise UsageError(message, fix=_WHAT_IS_READ) from error
    if not (trace.events or trace.final_answer):
        raise UsageError(f"The session in {session.folder} has no messages.", fix=_WHAT_IS_READ)
    return trace


def _read_file(file: Path) -> Trace:
    parser = SessionParser()
    if subagents := [read_subagent(path) for path in subagent_files(file)]:
        log = read_log(file)
        for subagent in subagents:
            log.events = merged(log.events, subagent.events)
            log.unreadable += subagent.unreadable
        parser.add_log(log)
    else:
        with file.open("rb") as stream:
            while chunk := stream.read(2**20):
                parser.feed(chunk)
    parser.close()
    trace = parser.trace(Source.HOST_LOCAL_TRANSCRIPT if parser.is_stored else Source.STDOUT)
    if not (trace.events or trace.loaded or parser.result):
        raise UsageError(
            f"{file} holds no Claude Code event.",
            fix="Make one with: claude -p --verbose --output-format stream-json",
        )
    return trace


def audit_of(session: Session, *, growing: bool = False) -> Log:
    return read_log(audit, growing=growing) if (audit := session.audit) else Log()


def normalize(
    session: Session, marker: str | None = MARKER_LABEL, *, growing: bool = False
) -> Trace:
    """Build a trace from the audit log, filling its gaps from the transcripts. Raises OSError.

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
    lost = [] if audit.events else [line for log in transcripts for line in log.unreadable]
    parser.add_log(Log(events, [*audit.unreadable, *lost]))
    if not audit.events:
        parser.close()
    trace = parser.trace(Source.HOST_LOCAL_TRANSCRIPT)

    prompts = (event.content for event in trace.events if isinstance(event, UserEvent))
    marked = marker is not None and any(marker in prompt for prompt in prompts)
    return trace.replace(
        confidence=trace.confidence if marked and audit.events else "medium",
        failure=trace.failure and _reworded_for_app(trace.failure),
        session_id=session.id,
        model=trace.model or text(session.record.get("model")) or None,
    )


def _reworded_for_app(failure: Failure) -> Failure:
    """Reword a failure for the app. Kinds that the engine acts on, such as usage limits, stay."""
    cause = failure.message.rstrip(".")
    match failure.kind:
        case FailureKind.API_ERROR | FailureKind.HOST_RUN_FAILED:
            message = f"The app's task failed: {cause}. Open it in the app to see more."
            return failure.replace(kind=FailureKind.HOST_RUN_FAILED, message=message)
        case FailureKind.AUTH_FAILED:
            return failure.replace(message=f"{cause}. Sign in to the app again.")
        case FailureKind.PARSE_FAILURE:
            return failure.replace(message="The session has no result yet. Let its task finish.")
    return failure


def _without_replays(events: Sequence[Json]) -> Iterator[Json]:
    """Drop repeated prompts: the app logs each when it is sent, and when Claude Code echoes it."""
    sent = ""
    for event in events:
        prompt = prompt_of(event)
        if not (prompt and prompt == sent and event.get("isReplay")):
            yield event
        sent = "" if event.get("type") == "result" else prompt or sent
