"""A project's own capabilities: `module:FILE.py#FUNCTION`, called as `runner.api` says."""

import importlib.util
import re
import sys
import threading
import traceback
import zlib
from collections.abc import Iterable
from concurrent.futures import Future, wait
from contextlib import redirect_stdout
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import get_args
from urllib.parse import unquote

from runner import api
from runner.errors import FailureKind, TrialError, UsageError
from runner.hosts.desktop.config import DriverSettings
from runner.hosts.desktop.drivers import MODULE, Action
from runner.hosts.desktop.session import session_at
from runner.hosts.desktop.transcripts import read_trace
from runner.hosts.desktop.turn import Turn
from runner.suite.model import Suite
from runner.suite.read.file_resolver import exists
from runner.trace import Source

_FILE_URL = re.compile(r"file:(?://(?:localhost)?)?(/(?!/).*)", re.IGNORECASE)


class Modules:
    """Loads a suite's own capability functions, importing each file once."""

    def __init__(self, suite: Suite, project: Path | None) -> None:
        files = [path for path in (suite.path, *suite.sources) if not path.is_dir()]
        self._beside = list(dict.fromkeys(file.parent for file in files)) or [suite.path]
        self._project = project
        self._imported: dict[Path, ModuleType] = {}

    def action(self, uses: str) -> Action:
        found = MODULE.fullmatch(uses)
        assert found
        file = self._find(_as_path(found["file"]))
        if file not in self._imported:
            self._imported[file] = _import(file)
        function = getattr(self._imported[file], found["name"], None)
        if not callable(function):
            raise UsageError(
                f"{uses}: {file} has no function {found['name']}.",
                fix=f"Define `def {found['name']}(step)` in it.",
            )
        return partial(_run, uses, function)

    def _find(self, name: str) -> Path:
        files = _files_called(name, self._beside) or _files_called(name, [self._project])
        if not files:
            raise UsageError(
                f"module:{name}: there is no file {self._beside[0] / name}.",
                fix="Give its path from the suite file's folder.",
            )
        if len(files) > 1:
            raise UsageError(
                f"module:{name} could be {' or '.join(map(str, files))}.",
                fix="Run these suites one at a time, or rename one of the files.",
            )
        return files[0]


def _as_path(specifier: str) -> str:
    """Convert a local file URL to a path. Return anything else unchanged."""
    url = _FILE_URL.fullmatch(specifier)
    return unquote(url[1]) if url else specifier


def _files_called(name: str, folders: Iterable[Path | None]) -> list[Path]:
    places = (folder / name for folder in folders if folder)
    return sorted({place.resolve() for place in places if exists(place)})


def _import(file: Path) -> ModuleType:
    name = f"evalrun_capability_{zlib.crc32(bytes(file)):08x}"
    spec = importlib.util.spec_from_file_location(name, file)
    assert spec and spec.loader
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    try:
        with redirect_stdout(sys.stderr):
            spec.loader.exec_module(module)
    except (Exception, SystemExit) as error:
        raise UsageError(
            f"{file} cannot be imported: {_described(error)}", fix="Correct it."
        ) from error
    return module


def _described(error: BaseException) -> str:
    last = traceback.extract_tb(error.__traceback__)[-1]
    is_real = not last.filename.startswith("<") and last.filename != __file__
    place = f" ({last.filename}:{last.lineno})" if is_real else ""
    return f"{type(error).__name__}: {error}{place}."


def _run(uses: str, function: api.Capability, turn: Turn, settings: DriverSettings) -> None:
    step = api.Step(
        prompt=turn.prompt,
        marker=turn.marker,
        settings=settings.model_dump(by_alias=True),
        seconds_left=turn.seconds_left,
        session=turn.session.folder if turn.session else turn.transcript,
        answer=turn.trace.final_answer if turn.trace else None,
    )
    match _outcome(uses, function, step, turn):
        case None:
            pass
        case str(answer):
            answer = answer.encode(errors="replace").decode()
            turn.read_session()
            if turn.trace:
                turn.trace = turn.trace.replace(final_answer=answer)
            else:
                turn.take_text(answer, Source.NONE)
        case Path() as path:
            _take_path(uses, path, turn)
        case other:
            raise TrialError(
                FailureKind.HOST_RUN_FAILED,
                f"{uses} returned a {type(other).__name__}.",
                fix="Return a str, a pathlib.Path or None.",
            )


def _outcome(uses: str, function: api.Capability, step: api.Step, turn: Turn) -> object:
    """Call the function on its own thread, so that a hang blocks neither the timeout nor Ctrl-C."""
    future: Future[object] = Future()

    def call() -> None:
        try:
            future.set_result(function(step))
        except BaseException as error:
            future.set_exception(error)

    with redirect_stdout(sys.stderr):  # Standard output is for results.
        threading.Thread(target=call, daemon=True).start()
        while not wait([future], timeout=0.05).done:
            turn.cancel.raise_if_cancelled()
            if not turn.seconds_left:
                late = f"{uses} did not return within {turn.timeout:g} s."
                raise TrialError(FailureKind.TIMEOUT, late, fix="Raise --timeout.")
    match future.exception():
        case None:
            return future.result()
        case api.Failed() as failed:
            kind = failed.kind if failed.kind in get_args(api.FailureKind) else "unknown"
            raise TrialError(FailureKind(kind), f"{uses}: {failed}")
        case error:
            raise TrialError(FailureKind.HOST_RUN_FAILED, f"{uses} raised {_described(error)}")


def _take_path(uses: str, path: Path, turn: Turn) -> None:
    try:
        if session := session_at(path):
            turn.session, turn.trace = session, None
            turn.read_session()
        else:
            turn.trace = read_trace(path).replace(source=Source.MANUAL_IMPORT, confidence="medium")
            turn.transcript = path / "transcript.jsonl" if path.is_dir() else path
    except UsageError as error:
        raise TrialError(FailureKind.PARSE_FAILURE, f"{uses}: {error}") from error
