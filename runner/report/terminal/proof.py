"""What `evalrun prove` found, in the terminal."""

from rich.console import Console
from rich.text import Text

from runner.report import formatting
from runner.report.terminal.styles import STYLES, cell, mark, plain, print_columns, print_wrapped
from runner.results.proof import CaseProof, Proof, ProofAttempt
from runner.results.trial import Status
from runner.text import counted, shortened

_MESSAGE_LIMIT = 600
_ADVICE = {
    "nothing_passes": "Where doing nothing passes, add a check that only the work can meet.",
    "solution_fails": "Where a solution fails, correct either it or the check.",
    "no_checks": "Give every task a check or an expectation.",
    "cannot_run": "`evalrun shell --case ID` opens the sandbox of a case that cannot run.",
}


def print_proof(console: Console, proof: Proof) -> None:
    console.print()
    print_columns(console, [_row(case) for case in proof.cases])
    unsound = [case for case in proof.cases if not case.sound]
    for case in proof.cases:
        if messages := [*(problem.message for problem in case.problems), *case.notes]:
            console.print()
            bullet = mark(Status.UNGRADED if case.sound else Status.FAILED)
            print_wrapped(console, cell(case.id, "bold", width=200), indent=2, bullet=bullet)
            for message in messages:
                print_wrapped(console, plain(shortened(message, _MESSAGE_LIMIT)), indent=4)

    console.print()
    for kind in dict.fromkeys(problem.kind for case in unsound for problem in case.problems):
        print_wrapped(console, plain(_ADVICE[kind], "dim"))
    tasks = counted(len(proof.cases), "task")
    if unsound:
        verdict, status = f"Not sound: {len(unsound):,} of {tasks}.", Status.FAILED
    else:
        verdict, status = f"No fault found in {tasks}.", Status.PASSED
    judged = [case.id for case in proof.cases if case.needs_judge]
    if judged:
        print_wrapped(
            console, plain(f"Only a judge could decide: {formatting.some(judged)}.", "yellow")
        )
    print_wrapped(console, plain(verdict, f"bold {STYLES[status]}"))


def _row(case: CaseProof) -> list[Text]:
    kinds = {problem.kind for problem in case.problems}
    status = Status.FAILED if kinds else Status.UNGRADED if case.needs_judge else Status.PASSED
    if "nothing_passes" in kinds:
        nothing = "doing nothing passes"
    elif kinds & {"no_checks", "cannot_run"}:
        nothing = "no checks" if "no_checks" in kinds else "cannot run"
    elif case.needs_judge or case.nothing.status is Status.UNGRADED:
        nothing = "only a judge could decide"
    else:
        nothing = "doing nothing fails"
    name = Text.assemble(mark(status), " ", cell(case.id, width=48))
    solution = _solution(case) + _reward(case.solution)
    return [name, Text(nothing + _reward(case.nothing)), solution]


def _reward(attempt: ProofAttempt | None) -> str:
    scores = (it.score for it in attempt.checks if it.type == "verifier") if attempt else ()
    return "".join(f" (reward {score:g})" for score in scores if score is not None)


def _solution(case: CaseProof) -> Text:
    if case.solution is None:
        return Text("" if case.nothing.error else "no solution", "dim")
    if case.solution.status in (Status.FAILED, Status.ERROR):
        return Text("its solution fails" if case.solution.status.measured else "")
    tried = sum(check.status.measured for check in case.solution.checks)
    if untried := len(case.solution.checks) - tried:
        return Text(f"its solution passes {counted(tried, 'check')}; {untried:,} not tried")
    return Text("its solution passes")
