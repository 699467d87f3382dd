"""What `evalrun optimize` shows."""

from pathlib import Path

from rich.console import Console
from rich.text import Text

from runner.authoring.optimize.outcome import Optimization
from runner.authoring.optimize.run import RECORD_FILE
from runner.cli import output
from runner.errors import EvalrunError, Exit
from runner.report.formatting import money, percent
from runner.report.terminal.styles import cell, plain, print_columns, print_heading, print_wrapped
from runner.text import counted

_DIFF_STYLES = {"+": "green", "-": "red", "@": "dim"}


def show_optimization(outcome: Optimization, as_json: bool) -> None:
    """Print the rounds, the winner, the cost and, last, the path of optimization.json."""
    console = output.console(stderr=as_json)
    _print_rounds(console, outcome)
    _print_winner(console, outcome)
    if outcome.error:
        output.error(EvalrunError(outcome.error))
    spent = f"{money(outcome.cost_usd)}, of which the rewriter {money(outcome.rewriter_cost_usd)}"
    print_wrapped(console, Text(f"{counted(len(outcome.run_dirs), 'run')}, {spent}", "dim"))
    if as_json:
        print(outcome.model_dump_json(indent=2))
    if outcome.run_dirs:
        (output.note if as_json else output.say)(str(Path(outcome.run_dirs[-1], RECORD_FILE)))


def _print_rounds(console: Console, outcome: Optimization) -> None:
    if not outcome.rounds:
        return
    split = outcome.split
    heads = ("", f"train ({len(split.train)})", f"validation ({len(split.validation)})", "")
    rows = [[Text(head, "dim") for head in heads]]
    rows += [
        [
            Text(f"round {it.number}" if it.number else "original"),
            Text(percent(it.train_score)),
            Text(percent(it.validation_score), "bold" if it == outcome.winner else ""),
            cell(it.description, "dim", width=80),
        ]
        for it in outcome.rounds
    ]
    print_heading(console, "Runs that went as they should")
    print_columns(console, rows, indent=2)
    if outcome.ending:
        print_wrapped(console, Text(outcome.ending), indent=2)


def _print_winner(console: Console, outcome: Optimization) -> None:
    if outcome.winner:
        print_heading(console, f"The winner is round {outcome.winner.number}")
        for line in outcome.diff.removesuffix("\n").split("\n"):
            style = _DIFF_STYLES.get(line[:1], "")
            console.print(plain(line.removesuffix("\r"), style), soft_wrap=True)
    console.print()
    if test := outcome.test:
        scores = f"the original {percent(test.before)}, the winner {percent(test.after)}"
        print_wrapped(console, Text(f"On the test queries: {scores}. {test.sentence}"))
    print_wrapped(console, plain(_verdict(outcome), "bold"))


def _verdict(outcome: Optimization) -> str:
    if outcome.applied:
        return f"Written to {outcome.skill_file}."
    if outcome.winner and not outcome.test:
        return "The winner was not tested, and SKILL.md is unchanged."
    if outcome.error:
        return "SKILL.md is unchanged."
    if outcome.exit_code is Exit.FAILED:
        return "The winner did worse on the test queries. Keep the original."
    if outcome.decision == "too_few":
        return (
            f"There are too few test queries ({len(outcome.split.test)}) to tell that the winner "
            "is not 10% worse, so SKILL.md is unchanged. Write more queries, or copy the "
            "description from the diff."
        )
    if outcome.winner:
        return (
            "SKILL.md is unchanged. Copy the description from the diff, or use --apply next time."
        )
    return "No rewrite beat the original." if outcome.rounds[1:] else "The original stands."
