"""Runs a trial in the app, and saves its evidence and output files."""

import os
import time
import uuid
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import Any

import orjson

from runner.auth.redaction import Redactor
from runner.errors import FailureKind, TrialError, UnavailableError
from runner.hosts.base import CancelToken, Host, RunContext
from runner.hosts.desktop.drivers import SUBMIT
from runner.hosts.desktop.factory import DesktopDriver, drivers_for
from runner.hosts.desktop.options import DesktopOptions
from runner.hosts.desktop.session import Session
from runner.hosts.desktop.turn import Turn
from runner.hosts.keyboard_lock import keyboard_lock
from runner.results.run import Setup
from runner.results.trial import DESKTOP_EVIDENCE
from runner.sandbox.artifacts import MAX_FILES, collect_artifacts
from runner.sandbox.base import LARGEST_READ, FileChange
from runner.sandbox.guest import files
from runner.sandbox.guest.changes import ChangeTracker
from runner.suite.checks import Script, SkillFired
from runner.text import counted
from runner.trace import Failure, Source, Trace
from runner.trial import Attempt, ScriptInput, ScriptResult, Trial

_MAX_LOST_PROMPTS = 3
# The app's agent is not given these, but may find them in a shell's profile.
_SECRETS = ("ANTHROPIC_API_KEY", "ANTHROPIC_AUTH_TOKEN", "CLAUDE_CODE_OAUTH_TOKEN")
_SIGNING_KEY = ".audit-key"
# The rest of a record describes the user's account and connectors, and run folders get shared.
_KEPT_OF_A_RECORD = (
    *("sessionId", "cliSessionId", "processName", "cwd", "createdAt", "lastActivityAt", "model"),
    *("title", "initialMessage", "hostLoopMode", "enabledMcpTools", "egressAllowedDomains"),
)


@contextmanager
def open_host(options: DesktopOptions, context: RunContext) -> Iterator[Host]:
    yield DesktopHost(context, drivers_for(options, context))


class Outputs:
    """A session's `outputs` folder, as the workspace that checks look at."""

    def __init__(self, session: Session) -> None:
        self._root = session.folder / "outputs"

    def changes(self) -> list[FileChange]:
        """List every file as created, since the folder starts empty."""
        found: Iterable[Any] = (
            () if self._root.is_symlink() else ChangeTracker(str(self._root)).changes()
        )
        changes = (FileChange(*each) for each in found)
        return [change for change in changes if PurePosixPath(change.path).name != _SIGNING_KEY]

    def paths(self) -> Sequence[str]:
        return sorted(change.path for change in self.changes())

    def read(self, path: str) -> bytes | None:
        if self._root.is_symlink() or PurePosixPath(path).name == _SIGNING_KEY:
            return None
        try:
            return files.read(str(self._root), path, LARGEST_READ)
        except OSError as error:
            message = f"{path} cannot be read: {error.strerror}."
            raise TrialError(FailureKind.GRADING_FAILED, message) from error

    def run(self, script: Script, given: ScriptInput) -> ScriptResult:
        raise TrialError(FailureKind.GRADING_FAILED, "The desktop host runs no commands.")


class DesktopHost:
    """Runs trials one at a time, since they share the keyboard."""

    max_jobs = 1
    capacity = 1

    def __init__(self, context: RunContext, drivers: dict[str, DesktopDriver]) -> None:
        self._context = context
        self._drivers = drivers
        self._version: str | None = None
        self._lost_in_a_row = 0
        context.redactor.add(*(os.environ.get(name, "") for name in _SECRETS))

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
    def attempt(self, trial: Trial, folder: Path, cancel: CancelToken) -> Iterator[Attempt]:
        driver = self._drivers[trial.case.id]
        # A pasted prompt that is lost may be at work in another tab, on the user's own files.
        is_pasted = not driver.by_link and any(s.bound.uses == SUBMIT for s in driver.stages)
        if self._lost_in_a_row >= (1 if is_pasted else _MAX_LOST_PROMPTS):
            raise UnavailableError(
                f"The last {counted(self._lost_in_a_row, 'prompt')} left no trace, and may have "
                "used your quota.",
                fix="Correct what the errors name.",
            )
        with keyboard_lock(cancel, self._context.notice):
            turn = _new_turn(trial, driver, cancel)
            trace = _drive(driver, turn)
            duration = turn.elapsed
        self._learn_from(trial, trace)
        keep_evidence(turn, folder, self._context.redactor)
        trace = trace.replace(agent_config=_agent_config(driver, turn, trace))
        attempt = Attempt(trace, folder, duration_s=duration)
        yield self._with_outputs(attempt, Outputs(turn.session)) if turn.session else attempt

    def _learn_from(self, trial: Trial, trace: Trace) -> None:
        lost = trace.failure and trace.failure.kind is FailureKind.NO_MATCHING_SESSION
        self._lost_in_a_row = self._lost_in_a_row + 1 if lost else 0
        if trace.loaded is None:
            return
        self._version = trace.loaded.version
        installed = {name.rpartition(":")[2] for name in trace.loaded.skills}
        expected = (
            c.skill for c in trial.case.checks if isinstance(c, SkillFired) and not c.negate
        )
        for skill in filter(None, (trial.subject, *expected)):
            if installed and skill.rpartition(":")[2] not in installed:
                self._context.warn(f"The app does not list the skill {skill}. Install it there.")

    def _with_outputs(self, attempt: Attempt, outputs: Outputs) -> Attempt:
        folder = attempt.folder / "artifacts"
        kept = collect_artifacts(outputs, folder, lambda _: None, self._context.redactor)
        listing = tuple(artifact.path for artifact in kept) if len(kept) <= MAX_FILES else None
        return replace(attempt, artifacts=kept, workspace=outputs, listing=listing)


def _new_turn(trial: Trial, driver: DesktopDriver, cancel: CancelToken) -> Turn:
    correlation, prompt = driver.block.correlation, trial.case.prompt
    marker = uuid.uuid4().hex if correlation.marks else None
    if marker:
        prompt += f"\n\n{correlation.line(marker)}"
    return Turn(prompt, marker, driver.identity.surface, trial.timeout, cancel, driver.by_link)


def _drive(driver: DesktopDriver, turn: Turn) -> Trace:
    """Run the driver's stages. On an error, return the trace so far with the failure in it."""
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
        fix = "See that this terminal may read it, and delete no task in a run."
        fault = TrialError(
            FailureKind.PARSE_FAILURE, f"The session is unreadable: {error}.", fix=fix
        )
    with suppress(OSError):
        turn.read_session()
    return (turn.trace or Trace()).replace(failure=Failure.of(fault))


def _labels(driver: DesktopDriver) -> dict[str, str]:
    block = driver.block
    labels = {
        "driver": str(driver.identity),
        "driver_name": block.name,
        "host_type": block.host_type,
        "variant": block.variant,
    }
    return {key: value for key, value in labels.items() if value}


def _agent_config(driver: DesktopDriver, turn: Turn, trace: Trace) -> dict[str, Any]:
    """Describe the driver, and the source of each measurement: a screen gives only the answer."""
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


def keep_evidence(turn: Turn, folder: Path, redactor: Redactor) -> None:
    """Copy a fixed list of the session's files, which never includes its signing key.

    The layout is kept, so that `evalrun trace` can read the copy.
    """
    for name, content in _evidence(turn):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(redactor.data(content))


def _evidence(turn: Turn) -> Iterator[tuple[str, bytes]]:
    if turn.screen is not None:
        yield f"{DESKTOP_EVIDENCE}/screen.txt", turn.screen.encode(errors="replace")
        yield "transcript.jsonl", orjson.dumps({"type": "screen", "text": turn.screen}) + b"\n"
    if turn.transcript:
        yield "transcript.jsonl", turn.transcript.read_bytes()
    if (session := turn.session) is None:
        return
    if session.record_file:
        kept = {key: session.record[key] for key in _KEPT_OF_A_RECORD if key in session.record}
        yield f"{DESKTOP_EVIDENCE}/{session.record_file.name}", orjson.dumps(kept)
    logs = [*filter(None, [session.audit]), *session.transcripts]
    for path in logs[:1]:
        yield "transcript.jsonl", path.read_bytes()
    beside = [
        path
        for transcript in session.transcripts
        for pattern in ("subagents/*.meta.json", "tool-results/*.txt")
        for path in transcript.with_suffix("").glob(pattern)
    ]
    for path in (*logs, *session.subagents, *session.own(beside)):
        yield f"{DESKTOP_EVIDENCE}/{path.relative_to(session.folder.parent)}", path.read_bytes()
