"""Where Cowork keeps a session. The layout is undocumented; docs/guides/desktop.md shows it."""

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path, PurePath

from runner.errors import UsageError
from runner.hosts.agents.claude_code.stored_session import subagent_files
from runner.hosts.lenient_json import Json, parse_line, text

_RECORD = re.compile(r"local_(?:ditto_)?(.+)\.json")
_MAX_DEPTH = 4
"""Records lie under an organisation and an account, and those of agents one level further."""


@dataclass(frozen=True)
class Session:
    """A Cowork session on disk. The agent can write in its folder, so no symlink is followed."""

    folder: Path
    record_file: Path | None = None
    record: Json = field(default_factory=dict)
    """Empty while the app is in the middle of writing it."""

    @classmethod
    def of_record(cls, file: Path) -> "Session":
        record: Json = {}
        with suppress(OSError):
            record = parse_line(file.read_bytes().removeprefix(b"\xef\xbb\xbf")) or {}
        long, short = _folder_names(file)
        named = PurePath(text(record.get("cwd")).replace("\\", "/")).parent.name
        if named not in (long.name, short.name) or not file.with_name(named).is_dir():
            named = short.name if short.is_dir() and not long.is_dir() else long.name
        return cls(file.with_name(named), file, record)

    @property
    def id(self) -> str:
        named = self.record_file.stem if self.record_file else self.folder.name
        return text(self.record.get("sessionId")) or named

    @property
    def audit(self) -> Path | None:
        return next(iter(self.own([self.folder / "audit.jsonl"])), None)

    @property
    def transcripts(self) -> list[Path]:
        """The transcripts, matched by file name: their folder's name may be cut and hashed."""
        found = self.own(sorted(self.folder.glob(".claude/projects/*/*.jsonl")))
        return [path for path in found if path.stem == self.record.get("cliSessionId")] or found

    @property
    def subagents(self) -> list[Path]:
        return self.own([path for main in self.transcripts for path in subagent_files(main)])

    def own(self, paths: list[Path]) -> list[Path]:
        """Keep the paths that are regular files and are not reached through a symlink."""
        root = self.folder.resolve()
        return [
            path
            for path in paths
            if path.is_file() and path.resolve() == root / path.relative_to(self.folder)
        ]


def _folder_names(record: Path) -> tuple[Path, Path]:
    """Return the folder's two possible paths. Newer apps use the id's first eight digits."""
    found = _RECORD.fullmatch(record.name)
    digits = found[1][:8].strip(".") if found else ""
    return record.with_suffix(""), record.with_name(digits or record.stem)


def find_records(root: Path) -> Iterator[Path]:
    """Yield session records. Session folders are skipped: their many files are the agent's."""
    for parent, folders, files in os.walk(root):
        records = [Path(parent, name) for name in sorted(files) if _RECORD.fullmatch(name)]
        yield from records
        closed = {"skills-plugin", *(_folder_names(record)[1].name for record in records)}
        deep = len(Path(parent).relative_to(root).parts) >= _MAX_DEPTH
        folders[:] = [f for f in folders if not (deep or f in closed or f.startswith("local_"))]


def fingerprint(record: Path) -> tuple[tuple[int, int] | None, ...]:
    """Return a value that changes whenever the session does."""
    return tuple(map(_stamp, (record, *(f / "audit.jsonl" for f in _folder_names(record)))))


def _stamp(path: Path) -> tuple[int, int] | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_mtime_ns, status.st_size


def session_at(path: Path) -> Session | None:
    """Find a session from its folder, record or audit log, or from a folder above it."""
    path = path.resolve()
    if not path.is_dir():
        if _RECORD.fullmatch(path.name) and path.is_file():
            return Session.of_record(path)
        return session_at(path.parent) if path.name == "audit.jsonl" else None
    for record in sorted(path.parent.glob("local_*.json")):
        if path in _folder_names(record) and (found := Session.of_record(record)).folder == path:
            return found
    if (path / "audit.jsonl").exists() or path.name.startswith("local_"):
        return Session(path)
    records = list(find_records(path))
    if len(records) > 1:
        latest = max(records, key=lambda record: _stamp(record) or (0, 0))
        raise UsageError(
            f"{path} holds {len(records):,} sessions.",
            fix=f"Name one. The latest is {Session.of_record(latest).folder}",
        )
    return Session.of_record(records[0]) if records else None
