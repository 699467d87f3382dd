"""A run's progress: a live display on a terminal, plain lines elsewhere."""

import sys
import threading
import time
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import Self

from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.text import Text

from runner.report.formatting import money, tally
from runner.report.terminal.styles import STYLES, cell, id_cell, id_width, mark, plain
from runner.results.run import CaseResult
from runner.results.trial import Status, TrialResult
from runner.suite.model import Case
from runner.text import counted, one_line
from runner.trial import Trial

REDRAWS_A_SECOND = 2
MAX_ROWS = 24
MARKS_SHOWN = 6
BAR_WIDTH = 24


@dataclass
class _Row:
    case: Case
    running: int = 0
    trials: list[Status] = field(default_factory=list)
    status: Status | None = None


class ProgressDisplay:
    """Shows a run's progress. Call it from one thread. Only notices remain after a live display."""

    def __init__(self, console: Console, cases: Sequence[Case]) -> None:
        self._console = console
        self._rows = {case.id: _Row(case) for case in cases}
        self._waiting = dict(self._rows)
        self._active: dict[str, _Row] = {}
        self._finished: list[_Row] = []
        self._id_width = id_width(self._rows)
        self._total = 0
        self._counts: Counter[Status] = Counter()
        self._cost_usd = 0.0
        self._began = time.monotonic()
        self._lock = threading.Lock()  # The display redraws from a thread of its own.
        self._live: Live | None = None

    def __enter__(self) -> Self:
        if self._console.is_interactive:
            self._live = Live(
                console=self._console,
                get_renderable=self._draw,
                refresh_per_second=REDRAWS_A_SECOND,
                transient=True,
                redirect_stdout=False,
            )
            self._live.start(refresh=True)
        return self

    def __exit__(self, *exception: object) -> None:
        if self._live:
            self._live.stop()

    def planned(self, total_trials: int) -> None:
        if not self._live and not self._total:
            trials, cases = counted(total_trials, "trial"), counted(len(self._rows), "case")
            self.notice(f"Running {trials} of {cases}.")
        self._total = total_trials

    def trial_started(self, trial: Trial) -> None:
        with self._lock:
            self._begin(trial.case.id).running += 1

    def trial_finished(self, result: TrialResult) -> None:
        with self._lock:
            row = self._begin(result.case_id)
            row.running = max(0, row.running - 1)
            row.trials.append(result.status)
            self._counts[result.status] += 1
            self._cost_usd += result.spent_usd

    def case_finished(self, case: CaseResult) -> None:
        with self._lock:
            row = self._begin(case.id)
            row.status = case.status
            if self._active.pop(case.id, None):
                self._finished.append(row)
        if not self._live:
            total = len(self._rows)
            line = Text.assemble(
                f"[{len(self._finished):>{len(str(total))}}/{total}] ",
                (f"{case.status:8} ", STYLES[case.status]),
                id_cell(case.id),
                "  ",
                plain(one_line(case.prompt, 80), "dim"),
            )
            self._console.print(line, soft_wrap=True)

    def notice(self, text: str) -> None:
        self._console.print(plain(text), soft_wrap=not self._live)

    def _begin(self, case_id: str) -> _Row:
        if row := self._waiting.pop(case_id, None):
            self._active[case_id] = row
        return self._rows[case_id]

    def _draw(self) -> RenderableType:
        width, height = self._console.size
        with self._lock:
            rows = self._visible_rows(room=max(0, min(MAX_ROWS, height - 4)))
            lines = [self._line(row) for row in rows]
            if hidden := len(self._rows) - len(rows):
                lines.append(Text(f"  and {counted(hidden, 'more case')}", "dim"))
            lines.append(self._bar(min(BAR_WIDTH, width // 5)))
        lines.append(
            Text("Esc stops the run" if _has_keyboard() else "Ctrl-C stops the run", "dim")
        )
        for line in lines:
            line.truncate(width, overflow="ellipsis")
        return Group(*lines[-max(1, height - 1) :])

    def _visible_rows(self, room: int) -> list[_Row]:
        """Return all rows if they fit; else the running, last finished and next waiting ones."""
        if len(self._rows) <= room:
            return list(self._rows.values())
        active = list(islice(self._active.values(), room))
        room -= len(active)
        waiting = list(islice(self._waiting.values(), max(room // 3, room - len(self._finished))))
        room -= len(waiting)
        return [*(self._finished[-room:] if room else []), *active, *waiting]

    def _line(self, row: _Row) -> Text:
        if row.status:
            state = mark(row.status)
        else:
            state = Text("●", "cyan") if row.running else Text("·", "dim")
        trials = Text().join(
            [*map(mark, row.trials[-MARKS_SHOWN:]), Text("•" * row.running, "cyan")]
        )
        trials = trials[-MARKS_SHOWN:]
        trials.pad_right(MARKS_SHOWN - len(trials))
        name = id_cell(row.case.id, self._id_width)
        return Text.assemble(state, " ", name, "  ", trials, " ", cell(row.case.prompt, "dim"))

    def _bar(self, width: int) -> Text:
        done = self._counts.total()
        filled = width * done // max(self._total, done, 1)
        minutes, seconds = divmod(int(time.monotonic() - self._began), 60)
        facts = (
            f"{done:,}/{counted(self._total, 'trial')}" if self._total else "starting",
            f"{minutes}:{seconds:02}",
            money(self._cost_usd) if self._cost_usd else "",
            tally(self._counts),
        )
        bar = Text.assemble(("━" * filled, "cyan"), ("─" * (width - filled), "dim"))
        return Text.assemble(bar, " ", "  ".join(filter(None, facts)))


def _has_keyboard() -> bool:
    return sys.stdin is not None and not sys.stdin.closed and sys.stdin.isatty()
