"""Reading a trace from what a host left on disk."""

from pathlib import Path

from runner.errors import UsageError
from runner.hosts.claude_code.stream import StreamParser
from runner.trace import Trace


def read_trace(path: Path) -> Trace:
    file = path / "transcript.jsonl" if path.is_dir() else path
    parser = StreamParser()
    try:
        with file.open("rb") as stream:
            while chunk := stream.read(2**20):
                parser.feed(chunk)
    except OSError as error:
        raise UsageError(
            f"{file} cannot be read: {error.strerror}.",
            fix="Give a transcript, a trial's folder or a desktop session's folder.",
        ) from error
    parser.close()
    trace = parser.trace()
    if not (trace.events or trace.loaded or parser.result):
        raise UsageError(
            f"{file} holds no Claude Code event.",
            fix="Make one with: claude -p --verbose --output-format stream-json",
        )
    return trace
