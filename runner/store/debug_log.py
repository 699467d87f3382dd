"""The debug log: every run keeps one in its folder, and `--verbose` prints it.

Modules write to it with `logging.getLogger(__name__)`. They log no secret, prompt or answer, and
each line is redacted all the same, since an error's text may quote anything.
"""

import logging
import os
import platform
import re
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from importlib.metadata import version
from pathlib import Path
from typing import TextIO

from runner.auth import network
from runner.auth.redaction import MARK, Redactor
from runner.errors import EvalrunError
from runner.text import printable

FILE_NAME = "debug.log"

_log = logging.getLogger("runner")
_SETTING = re.compile(r"(ANTHROPIC|CLAUDE|OPENAI|DOCKER|EVALRUN|SSL)_|.*(_proxy|_CA_)", re.I)
_SECRET_VARIABLE = re.compile("KEY|TOKEN|SECRET|PASSWORD|PASSPHRASE", re.I)
_LOOKS_SECRET = re.compile(r"\bsk-[\w-]{16,}|(?<=Bearer )\S+|(?<=://)[^/\s@]+(?=@)")
_redactors: dict[logging.Handler, Redactor] = {}
"""The redactors of the active runs, which know secrets that are not in the environment."""


class _Formatter(logging.Formatter):
    def __init__(self) -> None:
        super().__init__("%(asctime)s %(levelname)s %(name)s: %(message)s")
        self._own = Redactor()
        self._own.add(*(text for name, text in os.environ.items() if _SECRET_VARIABLE.search(name)))
        self._own.add(*network.secrets())

    def format(self, record: logging.LogRecord) -> str:
        line = super().format(record)
        for redactor in (self._own, *_redactors.values()):
            line = redactor.text(line)
        return printable(_LOOKS_SECRET.sub(MARK, line)).replace("\n", "\n    ")


class _StderrHandler(logging.Handler):
    """Looks the stream up for each line, since the live progress display replaces it."""

    def emit(self, record: logging.LogRecord) -> None:
        with suppress(OSError):
            sys.stderr.write(self.format(record) + "\n")


class RunLog(logging.Handler):
    """Writes a run's debug.log, buffering until the run has a folder. Ignores write errors."""

    def __init__(self) -> None:
        super().__init__()
        self._buffered: list[logging.LogRecord] = []
        self._file: TextIO | None = None

    def also_redact(self, redactor: Redactor) -> None:
        _redactors[self] = redactor

    def write_to(self, folder: Path) -> None:
        with suppress(OSError):
            self._file = (folder / FILE_NAME).open("a", encoding="utf-8", buffering=1)
            for record in self._buffered:
                self.handle(record)

    def emit(self, record: logging.LogRecord) -> None:
        if self._file is None:
            self._buffered.append(record)
            return
        with suppress(OSError, ValueError):
            self._file.write(self.format(record) + "\n")

    def close(self) -> None:
        _redactors.pop(self, None)
        if self._file:
            with suppress(OSError):
                self._file.close()
        super().close()


def log_to_stderr() -> None:
    _attach(_StderrHandler())


@contextmanager
def run_log() -> Iterator[RunLog]:
    """Capture the debug log for the length of the block, including any error that ends it."""
    level, propagates, handler = _log.level, _log.propagate, RunLog()
    _attach(handler)
    try:
        yield handler
    except EvalrunError as error:
        _log.error("%s", error)
        raise
    except Exception:
        _log.exception("The run crashed.")
        raise
    finally:
        _log.removeHandler(handler)
        _log.setLevel(level)
        _log.propagate = propagates
        handler.close()


def join_logs(shards: Iterable[Path], merged: Path) -> None:
    """Give a merged run its shards' logs, one after another. A link is never followed."""
    logs = (folder / FILE_NAME for folder in shards)
    kept = (log.read_bytes() for log in logs if log.is_file() and not log.is_symlink())
    (merged / FILE_NAME).write_bytes(b"".join(kept))


def _attach(handler: logging.Handler) -> None:
    handler.setFormatter(_Formatter())
    # A program that calls evalrun gets these lines only if it has asked for debug messages.
    _log.propagate &= _log.isEnabledFor(logging.DEBUG)
    _log.setLevel(logging.DEBUG)
    _log.addHandler(handler)
    system = f"{platform.system()} {platform.release()} {platform.machine()}"
    heading = (
        f"evalrun {version('evalrun-skills')}, Python {platform.python_version()}, {system}. "
        f"Variables that are set: {', '.join(sorted(filter(_SETTING.match, os.environ))) or 'none'}"
    )
    handler.handle(_log.makeRecord(_log.name, logging.INFO, "", 0, heading, (), None))
