import io

import pytest
from rich.console import Console
from rich.text import Text

from runner.report.terminal.progress import ProgressDisplay
from runner.results.run import CaseResult
from runner.results.trial import TrialResult
from runner.suite.model import Case
from runner.trial import Trial
from tests.report.samples import HOSTILE


def cases(count):
    return [Case(id=f"case-{n}", prompt=f"prompt {n}") for n in range(count)]


def finish(progress, case, status="passed"):
    trial = TrialResult(case_id=case.id, arm="a", index=1, dir="d", status=status, cost_usd=0.25)
    progress.trial_started(Trial(case=case))
    progress.trial_finished(trial)
    progress.case_finished(CaseResult(id=case.id, prompt=case.prompt, status=status))


def terminal(width=80, height=24):
    return Console(file=io.StringIO(), force_terminal=True, width=width, height=height)


def last_frame(console):
    """A redraw starts by erasing the lines of the one before; so does the end of the display."""
    frames = [Text.from_ansi(frame).plain for frame in console.file.getvalue().split("\x1b[2K")]
    return [frame for frame in frames if frame.strip()][-1].rstrip().splitlines()


def test_without_a_terminal_there_is_a_plain_line_a_case():
    console, suite = Console(file=io.StringIO()), cases(2)
    with ProgressDisplay(console, suite) as progress:
        progress.planned(2)
        finish(progress, suite[1], "error")
        progress.planned(3)
        progress.notice("Slowing down.")
        finish(progress, suite[0])
    assert console.file.getvalue().splitlines() == [
        "Running 2 trials of 2 cases.",
        "[1/2] error    case-1  prompt 1",
        "Slowing down.",
        "[2/2] passed   case-0  prompt 0",
    ]


def test_a_terminal_shows_a_row_a_case_the_cost_and_how_to_stop():
    console, suite = terminal(), cases(3)
    with ProgressDisplay(console, suite) as progress:
        progress.planned(3)
        finish(progress, suite[0])
        finish(progress, suite[1], "failed")
        progress.trial_started(Trial(case=suite[2]))
    *rows, bar, hint = last_frame(console)
    assert [row.split() for row in rows] == [
        ["✓", "case-0", "✓", "prompt", "0"],
        ["✗", "case-1", "✗", "prompt", "1"],
        ["●", "case-2", "•", "prompt", "2"],
    ]
    assert "2/3 trials" in bar
    assert "$0.50  1 passed, 1 failed" in bar
    assert "stops the run" in hint


@pytest.mark.parametrize(("width", "height"), [(80, 24), (30, 8), (200, 60), (10, 2)])
def test_the_display_fits_the_screen_and_keeps_what_is_running(width, height):
    console, suite = terminal(width, height), cases(500)
    with ProgressDisplay(console, suite) as progress:
        progress.planned(500)
        for case in suite[:300]:
            finish(progress, case)
        progress.trial_started(Trial(case=suite[400]))
    frame = last_frame(console)
    assert len(frame) < height
    assert max(map(len, frame)) <= width
    assert height == 2 or any("case-400" in line for line in frame)


@pytest.mark.parametrize("live", [True, False])
def test_hostile_text_does_not_reach_the_terminal(live):
    console = terminal(300) if live else Console(file=io.StringIO())
    case = Case(id="\x1b]0;title\x07", prompt="[red]markup[/red] \x1b[8m")
    with ProgressDisplay(console, [case]) as progress:
        progress.notice(HOSTILE)
        finish(progress, case)
    shown = console.file.getvalue()
    assert "[red]markup[/red] \\x1b[8m" in shown
    assert "\x1b]" not in shown
    assert "\x1b[8m" not in shown
