"""Reading a trace from what a host left on disk."""

from pathlib import Path

from runner.errors import UsageError
from runner.hosts.agents.claude_code.stored_session import (
    SessionParser,
    merged,
    read_log,
    read_subagent,
    subagent_files,
)
from runner.hosts.desktop.normalize import normalize
from runner.hosts.desktop.session import session_at
from runner.trace import Source, Trace

_WHAT_IS_READ = "Give a transcript, a trial's folder or a desktop session's folder."


def read_trace(path: Path) -> Trace:
    """From a `claude -p` stream, a stored Claude Code session, a trial or a Cowork session."""
    try:
        session = None if (path / "transcript.jsonl").is_file() else session_at(path)
        if session is None:
            return _read_file(path / "transcript.jsonl" if path.is_dir() else path)
        trace = normalize(session)
    except OSError as error:
        raise UsageError(
            f"{error.filename or path} cannot be read: {error.strerror}.", fix=_WHAT_IS_READ
        ) from error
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
