"""Builds each case's driver, and loads a suite's own `module:FILE.py#FUNCTION` capabilities.

The suite is validated before any of its modules is imported. `runner.api` defines their interface.
"""

import importlib.util
import os
import re
import sys
import threading
import traceback
import zlib
from collections.abc import Iterable
from concurrent.futures import Future, wait
from contextlib import redirect_stdout
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import get_args
from urllib.parse import unquote

from runner import api
from runner.errors import FailureKind, SuiteError, TrialError, UsageError
from runner.hosts.base import RunContext
from runner.hosts.desktop import validation
from runner.hosts.desktop.config import Block, DriverSettings, Identity
from runner.hosts.desktop.drivers import (
    BUILTINS,
    LINK,
    MODULE,
    Action,
    DriverStep,
    compose,
    opens_by_link,
)
from runner.hosts.desktop.options import DesktopOptions
from runner.hosts.desktop.session import session_at
from runner.hosts.desktop.transcripts import read_trace
from runner.hosts.desktop.turn import Turn
from runner.suite.model import Case, Suite
from runner.suite.read.file_resolver import exists
from runner.text import counted
from runner.trace import Source

_FILE_URL = re.compile(r"file:(?://(?:localhost)?)?(/(?!/).*)", re.IGNORECASE)


@dataclass(frozen=True)
class Stage:
    """A driver step with its settings parsed and its functions loaded."""

    bound: DriverStep
    settings: DriverSettings
    run: Action
    prepare: Action | None


@dataclass(frozen=True)
class DesktopDriver:
    """A case's driver, ready to run."""

    identity: Identity
    block: Block
    stages: tuple[Stage, ...]
    by_link: bool


def blocks_for(options: DesktopOptions, suite: Suite) -> dict[str, Block]:
    """Return each case's validated `externalHost` block, by case id. Imports nothing."""
    suite = suite.replace(cases=tuple(_with_overrides(case, options) for case in suite.cases))
    _refuse(suite, options)
    blocks = {case.id: Block.model_validate(case.external_host) for case in suite.cases}
    own = {step.uses for block in blocks.values() for step in compose(block)} - set(BUILTINS)
    if own and not options.allow_scripts:
        raise UsageError(
            f"{suite.path} would run its own code here, as you: {', '.join(sorted(own))}.",
            fix="Read it, then pass --allow-scripts.",
        )
    return blocks


def drivers_for(options: DesktopOptions, context: RunContext) -> dict[str, DesktopDriver]:
    """Return each case's driver, by case id."""
    suite, blocks = context.suite, blocks_for(options, context.suite)
    modules = Modules(suite, context.project)
    if any(block.options.paste and not opens_by_link(block) for block in blocks.values()):
        context.warn("A pasted prompt goes to whichever tab the app shows, which is not confirmed.")

    def stage(bound: DriverStep) -> Stage:
        settings = DriverSettings.model_validate(bound.settings)
        # Unlike Path's, this leaves the name of an unknown user as it is.
        data_dir = options.data_dir or suite.folder / os.path.expanduser(settings.data_dir)  # noqa: PTH111
        settings = settings.replace(data_dir=str(Path(data_dir)))
        if builtin := BUILTINS.get(bound.uses):
            return Stage(bound, settings, builtin.run, builtin.prepare)
        return Stage(bound, settings, modules.action(bound.uses), None)

    return {
        case_id: DesktopDriver(
            block.driver, block, tuple(map(stage, compose(block))), opens_by_link(block)
        )
        for case_id, block in blocks.items()
        if block.driver
    }


def _with_overrides(case: Case, options: DesktopOptions) -> Case:
    block = dict(case.external_host)
    if options.driver:
        block["driver"] = options.driver
    if options.link and isinstance(bindings := block.get("capabilities") or {}, dict):
        block["capabilities"] = bindings | {"input": {"uses": LINK}}
    if options.paste and isinstance(settings := block.get("options") or {}, dict):
        block["options"] = settings | {"paste": True}
    return case.replace(external_host=block)


def _refuse(suite: Suite, options: DesktopOptions) -> None:
    declares = any(case.external_host.get("capabilities") for case in suite.cases)
    if options.driver and not declares and (found := validation.faults({"driver": options.driver})):
        raise UsageError(f"--driver: {found[0].message}")
    if problems := validation.problems(suite):
        raise SuiteError(problems)
    if bare := [case.id for case in suite.cases if not case.external_host.get("driver")]:
        cases = f"{counted(len(bare), 'case')}: {', '.join(bare[:10])}"
        raise UsageError(
            f"{suite.path} names no driver for {cases}.",
            fix="Pass --driver cowork or --driver chat, or set `externalHost.driver`.",
        )
    cannot = [f"case {case.id} uses model" for case in suite.cases if case.model]
    if suite.network == "none" or suite.allow_hosts:
        cannot.append("it cannot seal the network")
    if cannot:
        raise UsageError(
            "\n  ".join([f"The desktop host cannot run {suite.path}:", *cannot[:20]]),
            fix="The app's own settings decide that. Take it out, or use `evalrun run`.",
        )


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
