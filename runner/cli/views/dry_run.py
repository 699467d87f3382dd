"""`--dry-run`: the trials, what would enter their sandboxes, and what was left out."""

from collections import Counter
from collections.abc import Iterable, Sequence

from runner.cli import output
from runner.engine.planning.plan import Plan
from runner.engine.planning.preview import PlannedTrial, Preview, preview
from runner.text import counted, one_line

_MAX_LISTED = 30


def show_plan(plan: Plan, as_json: bool) -> None:
    """Print what a run would do, without running it."""
    shown = preview(plan, output.note)
    if as_json:
        output.print_json(shown.model_dump(mode="json"))
        return
    output.say(f"{counted(len(shown.trials), 'trial')} of {plan.suite.path}", "bold")
    _print_trials(shown.trials)
    models = dict.fromkeys(trial.model or "the host's default" for trial in shown.trials)
    output.say(f"\n{'Models' if len(models) > 1 else 'Model'}: {', '.join(models)}", "bold")
    _print_installed(shown)
    if project := shown.project:
        output.say(f"\nProject: {project.root or 'none, so the workspace starts empty'}", "bold")
        _print_list(project.files, "  + ")
        _print_list((f"{name}: {why}" for name, why in project.left_out.items()), "  - ")
    for warning in shown.warnings:
        output.warn(warning)
    if plan.request.adaptive:
        output.say("\nWith --adaptive, a query whose verdict is still open runs more often.")
    output.say("\nNothing was run.")


def _print_trials(trials: Sequence[PlannedTrial]) -> None:
    times = Counter((trial.case, trial.arm) for trial in trials)
    cases: dict[str, list[PlannedTrial]] = {}
    for trial in trials:
        if trial.index == 1:
            cases.setdefault(trial.case, []).append(trial)
    lines = []
    for case, (first, *others) in cases.items():
        arms = ", ".join(f"{each.arm} x{times[case, each.arm]}" for each in (first, *others))
        prompt = "would be an error" if first.error else one_line(first.prompt, 60)
        lines.append(f"  {' '.join(case.split())} ({arms}): {prompt}")
        lines += [*_truncated(first.files, "      + "), *_truncated(first.commands, "      $ ")]
    output.say("\n".join(lines))


def _print_installed(shown: Preview) -> None:
    """For each arm: its skills, how many of them a trial gets, and their files."""
    arms: dict[str, dict[tuple[tuple[str, ...], int], PlannedTrial]] = {}
    for trial in (trial for trial in shown.trials if trial.skills or trial.installed):
        arms.setdefault(trial.arm, {})[trial.skills, len(trial.installed)] = trial
    for arm, distinct in arms.items():
        trials = distinct.values()
        skills = sorted({name for trial in trials for name in trial.skills})
        counts = sorted({len(trial.skills) for trial in trials})
        span = " to ".join(f"{count:,}" for count in dict.fromkeys((counts[0], counts[-1])))
        each = f", of which a trial gets {span}" if counts[0] < len(skills) else ""
        output.say(f"\nInstalled for {arm}", "bold")
        output.say(f"  {counted(len(skills), 'skill')}{each}: {', '.join(skills) or 'none'}")
        _print_list(dict.fromkeys(name for trial in trials for name in trial.installed), "  + ")


def _print_list(lines: Iterable[str], mark: str) -> None:
    if shown := _truncated(lines, mark):
        output.say("\n".join(shown), "dim")


def _truncated(lines: Iterable[str], mark: str) -> list[str]:
    every = list(lines)
    shown = [mark + one_line(line, 200) for line in every[:_MAX_LISTED]]
    if len(every) > _MAX_LISTED:
        shown.append(f"{mark}and {len(every) - _MAX_LISTED:,} more; --json lists them all")
    return shown
