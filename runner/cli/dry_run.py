"""`--dry-run`: the trials, what would enter their sandboxes, and what was left out."""

from collections import Counter
from collections.abc import Iterable, Sequence

from runner.cli import output
from runner.engine.plan import Plan
from runner.engine.preview import PlannedTrial, Preview, preview
from runner.text import counted, one_line

_LISTED = 30


def show_plan(plan: Plan, as_json: bool) -> None:
    shown = preview(plan, output.note)
    if as_json:
        output.print_json(shown.model_dump(mode="json"))
        return
    output.say(f"{counted(len(shown.trials), 'trial')} of {plan.suite.path}", "bold")
    _trials(shown.trials)
    _installed(shown)
    if project := shown.project:
        output.say(f"\nProject: {project.root or 'none, so the workspace starts empty'}", "bold")
        _list(project.files, "  + ")
        _list((f"{name}: {why}" for name, why in project.left_out.items()), "  - ")
    for warning in shown.warnings:
        output.warn(warning)
    if plan.request.adaptive:
        output.say("\nWith --adaptive, a query whose verdict is still open runs more often.")
    output.say("\nNothing was run.")


def _trials(trials: Sequence[PlannedTrial]) -> None:
    times = Counter((trial.case, trial.arm) for trial in trials)
    cases: dict[str, list[PlannedTrial]] = {}
    for trial in trials:
        if trial.index == 1:
            cases.setdefault(trial.case, []).append(trial)
    for case, (first, *others) in cases.items():
        arms = ", ".join(f"{each.arm} x{times[case, each.arm]}" for each in (first, *others))
        output.say(f"  {one_line(case)} ({arms}): {one_line(first.prompt, 60)}")
        _list(first.files, "      + ")
        _list(first.commands, "      $ ")


def _installed(shown: Preview) -> None:
    """Once for each arm, since most trials get the same."""
    arms: dict[str, dict[str, None]] = {}
    for trial in shown.trials:
        arms.setdefault(trial.arm, {}).update(dict.fromkeys(trial.installed))
    for arm, files in arms.items():
        if files:
            output.say(f"\nInstalled for {arm}", "bold")
            _list(files, "  + ")


def _list(lines: Iterable[str], mark: str) -> None:
    every = list(lines)
    for line in every[:_LISTED]:
        output.say(mark + one_line(line, 200), "dim")
    if len(every) > _LISTED:
        output.say(f"{mark}and {len(every) - _LISTED:,} more; --json lists them all", "dim")
