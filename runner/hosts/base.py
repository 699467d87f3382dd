"""What the engine needs from a host."""

import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar, Protocol, runtime_checkable

from runner.auth.redaction import Redactor
from runner.errors import Cancelled
from runner.llm.model import Model
from runner.record import Record
from runner.results.run import Setup, Stop
from runner.suite.model import Case, Kind, Suite
from runner.trial import Arm, Attempt, Trial


class CancelToken:
    """Tells trials, on whichever thread, that the run is stopping."""

    def __init__(self) -> None:
        self._event = threading.Event()
        self._lock = threading.RLock()  # A signal handler may call set() in mid-call.
        self._callbacks: list[Callable[[], object]] = []
        self.reason: Stop | None = None

    def set(self) -> None:
        with self._lock:
            self._event.set()
            callbacks = list(self._callbacks)
        for callback in callbacks:
            callback()

    def stop(self, reason: Stop) -> None:
        """Set it, and say why. The first reason stands."""
        with self._lock:
            self.reason = self.reason or reason
        self.set()

    def is_set(self) -> bool:
        return self._event.is_set()

    def raise_if_cancelled(self) -> None:
        self.sleep(0)

    def sleep(self, seconds: float) -> None:
        """Wait, but raise Cancelled as soon as the run stops."""
        if self._event.wait(seconds):
            raise Cancelled

    @contextmanager
    def on_cancel(self, callback: Callable[[], object]) -> Iterator[None]:
        """Have `callback` break off whatever the block is waiting on."""
        with self._lock:
            self.raise_if_cancelled()
            self._callbacks.append(callback)
        try:
            yield
        finally:
            with self._lock:
                self._callbacks.remove(callback)


@runtime_checkable
class StagingHost(Protocol):
    """A host that knows all of a trial's inputs before it runs, so that trials can be reused."""

    def input_key(self, trial: Trial) -> str | None:
        """A digest of all that would reach the trial. None where that cannot be told."""

    def start(self) -> None:
        """Make ready to run trials, and warn of what bears on spending. Idempotent."""


class Host(Protocol):
    """Answers prompts for the length of one run. Trials call it from several threads."""

    @property
    def setup(self) -> Setup: ...

    @property
    def max_jobs(self) -> int | None:
        """A limit that no `--jobs` may pass, such as 1 on a real desktop."""

    @property
    def capacity(self) -> int:
        """How many trials fit at once: the most that `--jobs auto` will run."""

    def attempt(
        self, trial: Trial, folder: Path, cancel: CancelToken
    ) -> AbstractContextManager[Attempt]:
        """Run one trial, and keep its workspace alive while the block grades it.

        The host writes transcript.jsonl, artifacts/ and screenshots/ into the empty `folder`,
        free of secrets. A fault after the agent has started goes into the trace's `failure`, so
        that what happened until then is kept; one before that may raise TrialError.
        """


@dataclass(frozen=True)
class RunContext:
    """The run's inputs and callbacks, as given to a host."""

    suite: Suite
    """With only the cases that will run."""
    arms: tuple[Arm, ...]
    project: Path | None
    out: Path
    redactor: Redactor
    """The host adds every secret that it handles; the engine cleans traces and grades with it."""
    notice: Callable[[str], None]
    """Tells the user something now."""
    warn: Callable[[str], None]
    """Tells the user now, and stays in the run's results."""
    has_cost_limit: bool = False
    user_model: Model | None = None
    """The model that plays the user, in a run that has a case with `user`."""
    acquire_slot: Callable[[Trial], None] = lambda _: None
    """Block until the scheduler gives this trial an execution slot. Idempotent."""
    release_slot: Callable[[Trial], None] = lambda _: None
    """Free the trial's slot early. Not after a failure, which the scheduler must see first."""
    stop: Callable[[Stop], None] = lambda _: None
    """Ends the run at once. Trials that are under way are dropped, and run when it is resumed."""


class HostOptions(Record):
    """A host's settings. They are stored with the run, so that it can be resumed: no secrets."""

    name: ClassVar[str]
    """Its key in `runner.hosts.registry`."""
    kinds: ClassVar[frozenset[Kind]]
    """The cases that it runs."""
    supports: ClassVar[frozenset[str]]
    """Which of `runner.hosts.features.FEATURES` it has. A run that needs another is refused."""
    has_own_skills: ClassVar[bool] = False
    """The suite's skill is under test there without being staged."""
    prepares_ahead: ClassVar[bool] = False
    """Whether it prepares trials, with no side effects, before they have an execution slot."""

    machine_settings: ClassVar[frozenset[str]] = frozenset({"allow_scripts"})
    """The fields that change no verdict, and so may differ between the shards of one run."""

    @property
    def asks_questions(self) -> bool:
        """Whether its trials may prompt the user at the terminal."""
        return False

    def runs(self, case: Case) -> bool:
        """Whether the case is for this host. Any other is left out of the run."""
        return case.kind in self.kinds
