"""Finding the trial's own Cowork session, and waiting until it has finished."""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from runner.errors import FailureKind, TrialError
from runner.hosts.agents.claude_code.stored_session import is_main, keys_of, prompt_of, read_log
from runner.hosts.desktop.config import DriverSettings
from runner.hosts.desktop.session import Session, find_records, fingerprint
from runner.hosts.desktop.transcripts import audit_of
from runner.hosts.desktop.turn import Turn
from runner.hosts.lenient_json import Json, text

POLL_S = 0.25
SESSION_TIMEOUT_S = 120
"""How long a session has to appear on disk, however long its task takes."""
TRANSCRIPT_LAG_S = 1.5


def remember_sessions(turn: Turn, settings: DriverSettings) -> None:
    records = find_records(Path(settings.data_dir))
    turn.earlier_sessions |= {record: fingerprint(record) for record in records}


def wait_for_session(turn: Turn, settings: DriverSettings) -> None:
    watch = _SessionWatcher(turn, Path(settings.data_dir))
    while not ((match := watch.look()) and is_finished(match.audit)):
        if not match and (turn.elapsed > SESSION_TIMEOUT_S or not turn.seconds_left):
            raise watch.nothing_found()
        if not turn.seconds_left:
            raise TrialError(
                FailureKind.TIMEOUT,
                f"The session had not finished after {turn.timeout:g} s, and may still be running.",
                fix="See whether the app is waiting for an approval, or raise --timeout.",
            )
        turn.cancel.sleep(POLL_S)
    deadline = time.monotonic() + TRANSCRIPT_LAG_S
    while not _transcript_has_caught_up(match) and time.monotonic() < deadline:
        turn.cancel.sleep(POLL_S)
    watch.look()  # A second match may have appeared meanwhile.


def is_finished(audit: Sequence[Json]) -> bool:
    """Whether the log has a result, and no background subagent will produce another."""
    finished, background = False, set()
    for event in audit:
        kind, task = (event.get("type"), event.get("subtype")), text(event.get("task_id"))
        if kind[0] == "result":
            finished = True
        elif kind[0] == "assistant" and is_main(event):
            finished = False
        elif kind == ("system", "task_started"):
            if event.get("is_backgrounded") and event.get("task_type") == "local_agent":
                background.add(task)
        elif kind == ("system", "task_notification") and task in background:
            background.remove(task)
            finished = False
    return finished and not background


@dataclass(frozen=True)
class _Match:
    session: Session
    audit: Sequence[Json]


def _transcript_has_caught_up(match: _Match) -> bool:
    answers = [e for e in match.audit if e.get("type") == "assistant" and is_main(e)]
    events = (event for path in match.session.transcripts for event in read_log(path).events)
    written = {key for event in events for key in keys_of(event)}
    return bool(written) and all(key in written for e in answers[-1:] for key in keys_of(e))


class _SessionWatcher:
    """Polls for the trial's session, reading only those that have changed since the last poll."""

    def __init__(self, turn: Turn, root: Path) -> None:
        self._turn = turn
        self._root = root
        self._seen = dict(turn.earlier_sessions)
        self._matches: dict[Path, _Match] = {}

    def look(self) -> _Match | None:
        for record in find_records(self._root):
            if self._seen.get(record) != (now := fingerprint(record)):
                self._seen[record] = now
                self._examine(record)
        if len(self._matches) > 1:
            self._turn.session = None
            names = ", ".join(sorted(match.session.id for match in self._matches.values()))
            raise TrialError(
                FailureKind.AMBIGUOUS_MATCHING_SESSIONS,
                f"More than one session holds this trial's prompt: {names}.",
                fix="Run it again, and start nothing in the app meanwhile.",
            )
        match = next(iter(self._matches.values()), None)
        self._turn.session = match.session if match else None
        return match

    def _examine(self, record: Path) -> None:
        if self._turn.marker is None and record in self._turn.earlier_sessions:
            return
        session = Session.of_record(record)
        try:
            audit = audit_of(session).events
        except OSError:
            return  # The user may delete any other session at any time.
        ours = [index for index, event in enumerate(audit) if self._is_ours(prompt_of(event))]
        if ours and any(event.get("type") == "result" for event in audit[: ours[0]]):
            raise TrialError(
                FailureKind.SUBMISSION_FAILED,
                f"The prompt went into {session.id}, a conversation that was already under way.",
                fix="No new one had opened: raise `options.settleDelayMs`, and drop --paste.",
            )
        opening = text(session.record.get("initialMessage"))
        if ours or self._is_ours(opening) or record in self._matches:
            self._matches[record] = _Match(session, audit)

    def _is_ours(self, prompt: str) -> bool:
        if self._turn.marker:
            return self._turn.marker in prompt
        return prompt.split() == self._turn.prompt.split()

    def nothing_found(self) -> TrialError:
        where = f"{self._root}{'' if self._root.is_dir() else ', which does not exist,'}"
        cloud = (
            'Cloud tasks leave nothing on disk: switch off Settings > Cowork > "Run new tasks in '
            'the cloud". If sessions are kept elsewhere, pass --data-dir.'
        )
        return TrialError(
            FailureKind.NO_MATCHING_SESSION,
            f"No session with this trial's prompt appeared in {where} within "
            f"{min(self._turn.timeout, SESSION_TIMEOUT_S):g} s.",
            fix=" ".join(filter(None, (self._turn.wrong_tab_fix, cloud))),
        )
