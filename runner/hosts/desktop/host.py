"""One trial in the app: each of the driver's capabilities in turn, and then the evidence."""

import fcntl
import os
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from runner.errors import FailureKind, TrialError
from runner.hosts.base import Cancel, Job
from runner.hosts.desktop.evidence import Outputs, keep_evidence
from runner.hosts.desktop.normalize import normalize
from runner.hosts.desktop.opening import Driver
from runner.hosts.desktop.options import DesktopOptions
from runner.hosts.desktop.turn import Turn
from runner.results.run import Setup
from runner.sandbox.artifacts import collect_artifacts
from runner.trace import Failure, Source, Trace
from runner.trial import Attempt, Trial

# An app that `open` starts inherits these, and its agent could print them.
_SECRETS = ("ANTHROPIC_API_KEY", "ANTHROPIC_AUTH_TOKEN", "CLAUDE_CODE_OAUTH_TOKEN")


class DesktopHost:
    max_jobs = 1
    room = 1

    def __init__(self, job: Job, drivers: dict[str, Driver]) -> None:
        self._job = job
        self._drivers = drivers
        self._version: str | None = None
        job.redactor.add(*(os.environ.get(name, "") for name in _SECRETS))

    @property
    def setup(self) -> Setup:
        labels = [_labels(driver) for driver in self._drivers.values()]
        details = {
            key: ", ".join(dict.fromkeys(each[key] for each in labels if key in each))
            for key in dict.fromkeys(key for each in labels for key in each)
        }
        return Setup(
            host=DesktopOptions.name,
            isolation="none",
            claude_version=self._version,
            details=details,
        )

    @contextmanager
    def attempt(self, trial: Trial, folder: Path, cancel: Cancel) -> Iterator[Attempt]:
        driver, redactor = self._drivers[trial.case.id], self._job.redactor
        with self._keyboard(cancel):
            turn = _new_turn(trial, driver, cancel)
            trace = _drive(driver, turn)
            duration = turn.elapsed
        if trace.loaded:
            self._version = trace.loaded.version
        keep_evidence(turn, folder, redactor)
        outputs = Outputs(turn.session) if turn.session else None
        kept = outputs and collect_artifacts(outputs, folder / "artifacts", _nothing, redactor)
        trace = trace.replace(agent_config=_agent_config(driver, turn, trace))
        yield Attempt(trace, folder, kept or (), outputs, duration)

    @contextmanager
    def _keyboard(self, cancel: Cancel) -> Iterator[None]:
        """A user has one, so the lock is on their home: it holds across runs and run folders."""
        descriptor, told = None, False
        try:
            with suppress(OSError):  # Some network file systems have no locks.
                descriptor = os.open(Path.home(), os.O_RDONLY)
                while not _took_lock(descriptor):
                    if not told:
                        self._job.notice("Waiting for another evalrun to finish with the app.")
                    told = True
                    cancel.sleep(0.1)
            yield
        finally:
            if descriptor is not None:
                os.close(descriptor)


def _took_lock(descriptor: int) -> bool:
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


def _nothing(path: str) -> None:
    """The agent was given no files."""


def _new_turn(trial: Trial, driver: Driver, cancel: Cancel) -> Turn:
    correlation, prompt = driver.block.correlation, trial.case.prompt
    marker = uuid.uuid4().hex if correlation.marks else None
    if marker:
        prompt += f"\n\n{correlation.line(marker)}"
    return Turn(prompt, marker, driver.identity.surface, trial.timeout, cancel)


def _drive(driver: Driver, turn: Turn) -> Trace:
    """A fault goes into the trace, along with all that had happened by then."""
    try:
        for stage in driver.stages:
            if stage.prepare:
                stage.prepare(turn, stage.settings)
        for stage in driver.stages:
            stage.run(turn, stage.settings)
            if stage.bound.provides <= {"control", "input"}:
                turn.sent_at = time.monotonic()
        if turn.trace:
            return turn.trace
        message = "No capability gave an answer or a transcript."
        fault = TrialError(FailureKind.PARSE_FAILURE, message, fix="Return one from `normalize`.")
    except TrialError as error:
        fault = error
    except OSError as error:
        fault = TrialError(FailureKind.PARSE_FAILURE, f"The session cannot be read: {error}.")
    if turn.session and not turn.trace:
        with suppress(OSError):
            turn.trace = normalize(turn.session, turn.marker)
    return (turn.trace or Trace()).replace(failure=Failure.of(fault))


def _labels(driver: Driver) -> dict[str, str]:
    block = driver.block
    labels = {
        "driver": str(driver.identity),
        "driver_name": block.name,
        "host_type": block.host_type,
        "variant": block.variant,
    }
    return {key: value for key, value in labels.items() if value}


def _agent_config(driver: Driver, turn: Turn, trace: Trace) -> dict[str, Any]:
    """With the source of each figure, since a screen gives the answer and nothing else."""
    known = {
        "final_answer": trace.final_answer is not None,
        "tool_calls": trace.source.shows_tools,
        "usage": trace.usage is not None,
        "cost": trace.cost_usd is not None,
    }
    seen = {"source": trace.source.value, "confidence": trace.confidence}
    unseen = {"source": Source.NONE.value, "confidence": "unknown"}
    return {
        "type": DesktopOptions.name,
        "model": trace.model,
        **_labels(driver),
        "capabilities": [stage.bound.uses for stage in driver.stages],
        "marker": turn.marker,
        "evidence": {name: seen if is_known else unseen for name, is_known in known.items()},
    }
