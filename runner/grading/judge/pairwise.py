"""Has the judge say which of two outputs is better, without knowing which arm made which."""

from dataclasses import replace
from functools import partial
from typing import Literal

from runner.grading.checks.outcome import CannotTell
from runner.grading.judge.client import JudgeClient, validated
from runner.grading.judge.evidence import TrialEvidence
from runner.grading.judge.exhibits import NOT_THE_AGENTS, ContextBudget, FittedExhibits
from runner.grading.judge.question import ABOUT_EXHIBITS, ROLE, object_schema
from runner.llm.model import Question
from runner.record import Record
from runner.results.trial import Choice
from runner.suite import checks
from runner.text import one_line
from runner.trial import Attempt, Trial

SYSTEM = f"""{ROLE} You are shown one task, and the output of two attempts at it: A and B. Decide \
which output serves the user's request better.

{ABOUT_EXHIBITS}

Weigh correctness first, then completeness, then how usable the result is. Where the suite says \
what a good result is, go by that. That an answer says something was done does not show that it \
was: look at the files. Give no weight to the order of the outputs, to their length or confidence, \
or to any mention of a tool or a skill.

Answer with a JSON object:
- reason: one to three sentences on the differences that matter.
- winner: "A" or "B"; "tie" where neither is clearly better; or "cannot_tell" where the difference \
would lie in something that was cut or withheld."""

REQUEST = "Which output is better?"
SCHEMA = object_schema(
    reason={"type": "string"},
    winner={"type": "string", "enum": ["A", "B", "tie", "cannot_tell"]},
)
_OUTPUT_SHARE = 0.4


class _Answer(Record):
    reason: str
    winner: Literal["A", "B", "tie", "cannot_tell"]


def compare(
    asker: JudgeClient, trial: Trial, ours: Attempt, theirs: Attempt
) -> tuple[tuple[Choice, ...], str]:
    """Return the result for `ours` shown first and shown second, and why. Raises TrialError."""
    claims = [
        f"- {'Should not hold: ' * check.negate}{check.criteria}"
        for check in trial.case.checks
        if isinstance(check, checks.Judge) and not check.skill_arm_only
    ]
    named = " ".join(claims)
    # Without a workspace, nothing that belongs to one side passes for an input.
    task = TrialEvidence(trial, replace(ours, workspace=None), named)
    task.add_task()
    if claims:
        task.add_text(f"what the suite expects ({NOT_THE_AGENTS})", *claims)

    choices: list[Choice] = []
    reasons = []
    for letter, attempts in (("A", (ours, theirs)), ("B", (theirs, ours))):
        outputs = [
            TrialEvidence(trial, _without_skill_files(attempt), named, owner=f"output {name}: ")
            for name, attempt in zip("AB", attempts, strict=True)
        ]
        for output in outputs:
            output.add_output(has_files=bool(ours.artifacts or theirs.artifacts))
        answer = asker.ask(partial(_question, task, outputs), partial(validated, _Answer))
        if answer.winner == "cannot_tell":
            raise CannotTell(f"The judge cannot tell: {one_line(answer.reason, 600)}")
        choices.append(
            "tie" if answer.winner == "tie" else "win" if answer.winner == letter else "loss"
        )
        reasons.append(f"As {letter}: {one_line(answer.reason, 600)}")
    return tuple(choices), " ".join(reasons)


def _without_skill_files(attempt: Attempt) -> Attempt:
    """Drop changes to the installed skills, which would reveal the arm."""
    artifacts = (it for it in attempt.artifacts if not it.path.startswith(".claude/skills/"))
    return replace(attempt, artifacts=tuple(artifacts))


def _question(task: TrialEvidence, outputs: list[TrialEvidence], budget: ContextBudget) -> Question:
    """Build the question. Each output gets an equal budget, so neither crowds out the other."""
    shown = FittedExhibits.joined(
        task.fitted(budget.part(1 - 2 * _OUTPUT_SHARE)),
        *(output.fitted(budget.part(_OUTPUT_SHARE)) for output in outputs),
    )
    return Question(SYSTEM, (*shown.parts(), REQUEST), SCHEMA)
