"""A sandbox, as hosts and checks use it. Backends differ only in where they start its guest."""

import os
import socket
import stat
import time
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Literal, Protocol

from runner.errors import FailureKind, TrialError
from runner.results.run import Isolation
from runner.sandbox.guest.wire import WINDOW
from runner.sandbox.guest_connection import GuestConnection
from runner.sandbox.project.selection import select
from runner.suite.checks import Script
from runner.suite.model import Case, Include
from runner.suite.scripts import SKILL_DIR, with_fallbacks
from runner.trial import ScriptInput, ScriptResult

LARGEST_READ = 50 * 2**20
_FULL = 2**20
_PIECE = 4 * 2**20
_FILES_A_REQUEST = 500
_KEPT_OUTPUT = 16 * 1024
_NOTHING = ScriptInput()


@dataclass(frozen=True)
class File:
    """A file, link or folder to put in a sandbox. A file's content may come from this machine."""

    path: str
    content: bytes | Path
    mode: int = 0o644

    @classmethod
    def of(cls, path: str, source: Path) -> "File":
        return cls(path, source, 0o755 if source.stat().st_mode & 0o100 else 0o644)

    @classmethod
    def link(cls, path: str, target: str) -> "File":
        return cls(path, os.fsencode(target), stat.S_IFLNK)

    @classmethod
    def folder(cls, path: str) -> "File":
        return cls(path, b"", stat.S_IFDIR)

    @classmethod
    def runnable(cls, path: str, script: Script) -> "File":
        shebang = "" if script.text.startswith("#!") else "#!/usr/bin/env bash\n"
        return cls(path, f"{shebang}{script.text}".encode(), 0o700)

    @property
    def is_link(self) -> bool:
        return stat.S_ISLNK(self.mode)

    def pieces(self) -> Iterable[bytes]:
        if isinstance(self.content, bytes):
            yield self.content
            return
        with self.content.open("rb") as file:
            yield file.read(_PIECE)
            yield from iter(lambda: file.read(_PIECE), b"")


@dataclass(frozen=True)
class FileChange:
    path: str
    change: Literal["created", "modified", "deleted"]
    kind: Literal["file", "link", "special"]
    size: int


class Process:
    """A program in the sandbox. Of its standard error only the end is kept."""

    def __init__(self, guest: GuestConnection, channel: int) -> None:
        self._guest = guest
        self._channel = channel
        self._input_open = True
        self._chunks_read = 0
        self.stderr = b""
        self.exit_code: int | None = None
        self.out_of_memory = False

    def write(self, data: bytes) -> None:
        if data:
            self._guest.send("data", self._channel, data)

    def close_input(self) -> None:
        if self._input_open:
            self._input_open = False
            self._guest.send("data", self._channel)

    def read(self, deadline: float) -> bytes:
        """The next output, or nothing once it has exited. Raises TimeoutError at the deadline."""
        while self.exit_code is None:
            left = deadline - time.monotonic()
            message = self._guest.receive(self._channel, left) if left > 0 else None
            if message is None:
                raise TimeoutError
            if message.op == "exit":
                self.exit_code = message.fields["code"]
                self.out_of_memory = message.fields["out_of_memory"]
                break
            self._acknowledge_chunk()
            if message.op == "stdout":
                return message.payload
            self.stderr = (self.stderr + message.payload)[-_KEPT_OUTPUT:]
        return b""

    def _acknowledge_chunk(self) -> None:
        """Grant the guest more output, half a window at a time so that it never stalls."""
        self._chunks_read += 1
        if self._chunks_read == WINDOW // 2:
            with suppress(TrialError):  # A lost guest is reported after the last that it sent.
                self._guest.send("more", self._channel, chunks=self._chunks_read)
            self._chunks_read = 0

    def interrupt(self) -> None:
        # Not a request: a guest that has stopped answering must not prolong a timeout.
        self._guest.send("interrupt", 0, channel=self._channel)

    def __enter__(self) -> "Process":
        return self

    def __exit__(self, *_: object) -> None:
        """If it is still running, end it and everything else in the sandbox."""
        self._guest.close_channel(self._channel)
        if self.exit_code is None:
            try:
                self._guest.request("kill_all")
            except TrialError:
                self._guest.close()


class Sandbox:
    """One trial's files and processes. `write` takes absolute paths; all others are relative."""

    has_own_image = False
    """True of a case's own container, whose home and workspace may already hold files."""
    python = "python3"
    """The interpreter for evalrun's own helpers."""

    def __init__(
        self, guest: GuestConnection, workspace: str, home: str, private: str, temp: str = "/tmp"
    ) -> None:
        self._guest = guest
        self.workspace = workspace
        self.home = home
        self.temp = temp
        self.private = private
        """A folder for evalrun's own files, outside the workspace and the home."""
        self.env: dict[str, str] = guest.request("environment") | {"HOME": home}
        """What every process starts with."""
        self.marked: int | None = None
        """How many entries the workspace had at `mark`, where that is known."""

    def close(self) -> None:
        self._guest.close()

    def program(self, command: str) -> str:
        """How to start the agent's program here."""
        return command

    def skill_paths(self, folder: str) -> tuple[str, ...]:
        """Where a skill's folder, such as `.claude/skills/x`, is installed, and then its copies."""
        return (f"{self.workspace}/{folder}",)

    def write(self, folder: str, files: Iterable[File]) -> None:
        """Write files under `folder`, in batches since a plugin can have thousands."""
        pieces: list[tuple[str, int, bool, int]] = []
        data = bytearray()
        for file in files:
            for number, piece in enumerate(file.pieces()):
                pieces.append((f"{folder}/{file.path}", file.mode, number > 0, len(piece)))
                data += piece
                if len(data) >= _PIECE or len(pieces) >= _FILES_A_REQUEST:
                    self._guest.request("write", bytes(data), pieces=pieces)
                    pieces, data = [], bytearray()
        if pieces:
            self._guest.request("write", bytes(data), pieces=pieces)

    def remove(self, path: str) -> None:
        self._guest.request("remove", path=path)

    def listener_outputs(self) -> list[str]:
        """The files that commands write to which listen on a port, and have fallen silent."""
        return list(self._guest.request("listener_outputs"))

    def read(self, path: str) -> bytes | None:
        data: bytes | None = self._guest.request("read", path=path, limit=LARGEST_READ)
        return data

    def paths(self, under: str = "") -> list[str]:
        return list(self._guest.request("paths", under=under))

    def mark(self) -> None:
        """Remember the workspace as it is now, for `changes`."""
        self.marked = self._guest.request("mark")

    def changes(self) -> list[FileChange]:
        return [FileChange(*change) for change in self._guest.request("changes")]

    def require_free_space(self) -> None:
        """Raise if the disk is full: the agent's writes failed, so its output cannot be graded."""
        if self._guest.request("free_space") < _FULL:
            raise TrialError(
                FailureKind.DISK_FULL,
                "The sandbox's disk was full when the agent ended.",
                fix="Free space on it, then use `evalrun resume --errors`.",
            )

    def expose(self, connect: Callable[[], socket.socket]) -> int:
        """Open a loopback port inside, each connection to which is joined to a `connect()`."""
        return self._guest.serve(connect)

    def start(self, argv: Sequence[str], env: Mapping[str, str] | None = None) -> Process:
        channel = self._guest.open_channel()
        self._guest.request("start", channel=channel, argv=argv, env={**self.env, **(env or {})})
        return Process(self._guest, channel)

    def call(
        self,
        argv: Sequence[str],
        timeout: float,
        env: Mapping[str, str] | None = None,
        stdin: bytes = b"",
    ) -> ScriptResult:
        """Run a program to its end, and keep the end of what it printed."""
        deadline = time.monotonic() + timeout
        stdout = bytearray()
        with self.start(argv, env) as process:
            for start in range(0, len(stdin), _PIECE):
                process.write(stdin[start : start + _PIECE])
            process.close_input()
            try:
                while chunk := process.read(deadline):
                    stdout += chunk
                    del stdout[:-_PIECE]
            except TimeoutError:
                raise TrialError(
                    FailureKind.TIMEOUT,
                    f"The script was still running after {timeout:g} s.",
                    fix="Give it a longer `timeout`.",
                ) from None
        assert process.exit_code is not None
        output = (stdout[-_KEPT_OUTPUT:] + process.stderr).decode(errors="replace")
        return ScriptResult(process.exit_code, output, stdout.decode(errors="replace"))

    def run(self, script: Script, given: ScriptInput = _NOTHING) -> ScriptResult:
        """Run a script. It and its neighbouring files are in the sandbox only while it runs."""
        folder = f"{self.private}/scripts"
        script, env = self._copy_script_homes(script, folder)
        self.write(folder, [*files_beside(script), File.runnable(script.name, script)])
        # Named at random, so that the agent cannot have left a score there.
        names = {name: f".{uuid.uuid4().hex}" for name in (*given.files, *given.outputs)}
        self.write(folder, (File(names[name], data) for name, data in given.files.items()))
        env |= {variable: f"{folder}/{name}" for variable, name in names.items()}
        try:
            result = self.call([f"{folder}/{script.name}"], script.timeout, env, given.stdin)
            read = partial(self._guest.request, "read", root=folder, limit=_PIECE)
            written = {variable: read(path=names[variable]) for variable in given.outputs}
            return replace(result, files={k: v for k, v in written.items() if v is not None})
        finally:
            self.remove(folder)

    def _copy_script_homes(self, script: Script, folder: str) -> tuple[Script, dict[str, str]]:
        """Copy the script's homes into `folder`. Returns it pointed at them, and its variables."""
        env: dict[str, str] = {}
        fallbacks: dict[str, tuple[str, str]] = {}
        for home in script.homes:
            variable = SKILL_DIR if home.is_skill else "EVALRUN_SUITE_DIR"
            env[variable] = f"{folder}/.{variable.lower()}"
            names = select(home.folder.resolve(), Include(), {}).files
            files = (File.of(n, home.folder / n) for n in names if (home.folder / n).is_file())
            self.write(env[variable], files)
            fallbacks |= {written: (variable, at) for written, at in home.scripts.items()}
        return script.replace(text=with_fallbacks(script.text, fallbacks)), env

    def set_up(self, scripts: Iterable[Script], *, fix: str = "Correct the script.") -> None:
        for script in scripts:
            if (result := self.run(script)).exit_code:
                message = f"Set-up exited with {result.exit_code}: {result.output[-1000:].strip()}"
                raise TrialError(FailureKind.SETUP_FAILED, message, fix=fix)

    def tear_down(self, case: Case, warn: Callable[[str], None]) -> None:
        """Run every teardown script. A failure is only a warning."""
        for script in case.teardown:
            try:
                result = self.run(script)
                fault = result.exit_code and f"exit {result.exit_code}. {result.output[-300:]}"
            except TrialError as error:
                fault = error.message
            if fault:
                warn(f"The teardown of case {case.id} failed: {fault}".strip())

    def copy_in(self, source: str) -> None:
        """Fill the workspace from a folder that the guest can see."""
        flags = "-RP" if self.has_own_image else "-RPp"  # There the files get another owner.
        result = self.call(["cp", flags, f"{source}/.", self.workspace], timeout=600)
        if result.exit_code:
            full = "No space left" in result.output
            raise TrialError(
                FailureKind.DISK_FULL if full else FailureKind.SETUP_FAILED,
                f"The project could not be copied into the workspace: {result.output[-300:]}",
            )


def files_beside(script: Script) -> Iterator[File]:
    """Yield the files beside a script. Links are followed: the suite's reader has checked them."""
    for root in filter(None, [script.folder]):
        for folder, folders, names in os.walk(root, followlinks=True):
            passed_over = {".git", "results"} if Path(folder) == root else {".git"}
            folders[:] = [name for name in folders if name not in passed_over]
            for path in filter(Path.is_file, (Path(folder, name) for name in names)):
                yield File.of(path.relative_to(root).as_posix(), path)


class SandboxBackend(Protocol):
    """Makes the sandboxes of one run, each with a writable copy of the project's snapshot."""

    @property
    def isolation(self) -> Isolation: ...

    @property
    def engine(self) -> str | None:
        """What runs its containers, such as Podman."""

    @property
    def image(self) -> str | None: ...

    @property
    def memory(self) -> int:
        """The bytes that all its sandboxes have between them."""

    def sandbox(
        self, *, sealed: bool = False, names: bool = True, label: str = ""
    ) -> AbstractContextManager[Sandbox]:
        """A sealed sandbox has no network but its own loopback.

        Without `names`, even `localhost` need not resolve there, if that makes it start sooner.
        Sandboxes with one `label` have the same paths, unless they exist at the same time.
        """
