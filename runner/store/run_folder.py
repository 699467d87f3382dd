"""A run's folder."""

import fcntl
import os
import secrets
import shlex
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Self

import orjson

from runner.errors import UnavailableError, UsageError
from runner.paths import state_dir
from runner.results.run import FORMAT, RunResult
from runner.store.files import read_record, write_record
from runner.store.trial_folder import TrialFolder


def runs_dir(out: Path | None) -> Path:
    return (out or state_dir() / "runs").expanduser().absolute()


@dataclass(frozen=True)
class RunFolder:
    """The folder that holds one run's results.json, reports and trials."""

    path: Path

    @classmethod
    def create(cls, out: Path | None) -> Self:
        path = runs_dir(out) / f"{datetime.now():%Y%m%d-%H%M%S}-{secrets.token_hex(3)}"
        try:
            (path / "trials").mkdir(parents=True)
        except OSError as error:
            raise UsageError(
                f"The run folder cannot be made in {path.parent}: {error.strerror}.",
                fix="Pass --out with a folder that you can write to.",
            ) from error
        return cls(path)

    @property
    def resume_command(self) -> str:
        return shlex.join(["evalrun", "resume", str(self.path)])

    @property
    def results_file(self) -> Path:
        return self.path / "results.json"

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Hold the run's exclusive write lock, which is released even if the process is killed."""
        descriptor = os.open(self.path, os.O_RDONLY)
        try:
            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise UsageError(f"{self.path} is still running.", fix="Wait for it.") from None
            except OSError:
                pass  # Some network file systems have no locks.
            yield
        finally:
            os.close(descriptor)

    @contextmanager
    def explaining_write_errors(self) -> Iterator[None]:
        """Turn an OSError, such as a full disk, into an error that says how to resume."""
        try:
            yield
        except OSError as error:
            raise UnavailableError(
                f"The run could not be stored in {self.path}: {error.strerror or error}.",
                fix=f"Make room there, then run: {self.resume_command}",
            ) from error

    def trial(self, relative: str) -> TrialFolder:
        """Return a trial's folder. Refuses a path outside the run, which may be untrusted."""
        path = self.path / relative
        if not path.resolve().is_relative_to(self.path.resolve()):
            raise UsageError(
                f"{self.results_file} names the trial folder {relative!r}, outside the run.",
                fix="Restore the file, or run the suite again.",
            )
        return TrialFolder(path)

    def write_results(self, result: RunResult) -> None:
        write_record(self.results_file, result)

    def read_results(self) -> RunResult:
        """Read results.json, with `run_dir` updated in case the folder has moved."""
        try:
            result = read_record(self.results_file, RunResult)
        except UsageError:
            self._refuse_newer(self._stored_format())
            raise
        self._refuse_newer(result.format)
        return result.replace(run_dir=str(self.path))

    def _stored_format(self) -> int:
        try:
            return int(orjson.loads(self.results_file.read_bytes())["format"])
        except (OSError, ValueError, LookupError, TypeError):
            return FORMAT

    def _refuse_newer(self, stored: int) -> None:
        if stored > FORMAT:
            raise UsageError(
                f"{self.results_file} has format {stored}; this evalrun reads up to {FORMAT}.",
                fix="Upgrade evalrun.",
            )
