"""Dispatches each type of check to the function that evaluates it."""

from functools import partial
from typing import assert_never

from runner.grading.checks import calls, files, interaction, skills, texts
from runner.grading.checks.command import command
from runner.grading.checks.outcome import CannotTell, CheckOutcome
from runner.grading.checks.verifier import verifier
from runner.suite import checks
from runner.text import counted
from runner.trace import Trace
from runner.trial import Attempt, Trial

TextCheck = (
    checks.Contains
    | checks.FileContains
    | checks.Equals
    | checks.Snapshot
    | checks.Size
    | checks.Regex
    | checks.JsonSchema
)
CallCheck = (
    checks.ToolCalled
    | checks.ToolOrder
    | checks.EveryCall
    | checks.OnlyTools
    | checks.CallSequence
    | checks.ToolScore
    | checks.IsError
    | checks.Asked
    | checks.CommandCalled
)
MechanicalCheck = (
    TextCheck
    | CallCheck
    | checks.SkillFired
    | checks.FileExists
    | checks.Command
    | checks.Verifier
    | checks.MaxCost
    | checks.MaxTurns
)


def evaluate(check: MechanicalCheck, trial: Trial, attempt: Attempt) -> CheckOutcome:
    """Evaluate a check, ignoring `negate`. Raises TrialError if it cannot be measured."""
    if isinstance(check, TextCheck):
        return _on_text(check, trial, attempt)
    if isinstance(check, CallCheck):
        return _on_calls(check, attempt.trace)
    match check:
        case checks.SkillFired():
            return skills.skill_fired(check, trial, attempt.trace)
        case checks.FileExists():
            return files.file_exists(check, attempt)
        case checks.Command():
            return command(check, trial, attempt)
        case checks.Verifier():
            return verifier(check, attempt)
        case checks.MaxCost():
            if (cost := attempt.trace.cost_usd) is None:
                raise CannotTell("The host did not report what the trial cost.")
            return CheckOutcome(cost <= check.usd, f"It cost ${cost:.4f}.")
        case checks.MaxTurns():
            if (turns := attempt.trace.turns) is None:
                raise CannotTell("The host did not report how many turns the trial took.")
            return CheckOutcome(turns <= check.turns, f"It took {counted(turns, 'turn')}.")
        case _:
            assert_never(check)


def needs_workspace(check: checks.Check) -> bool:
    if isinstance(
        check, checks.Command | checks.Verifier | checks.FileExists | checks.FileContains
    ):
        return True
    target = getattr(check, "target", None)
    return target is not None and target.source == "file"


def _on_text(check: TextCheck, trial: Trial, attempt: Attempt) -> CheckOutcome:
    match check:
        case checks.FileContains():
            target = checks.Target(source="file", path=check.path)
            return _on_text(checks.Contains(text=check.text, target=target), trial, attempt)
        case checks.Contains():
            look = partial(texts.contains, check)
        case checks.Equals():
            look = partial(texts.equals, check, trial, attempt)
        case checks.Snapshot():
            look = partial(texts.snapshot, check)
        case checks.Size():
            look = partial(texts.size, check)
        case checks.Regex():
            look = partial(texts.regex, check)
        case checks.JsonSchema():
            look = partial(texts.json_schema, check)
        case _:
            assert_never(check)
    return texts.in_any(check, check.target, trial, attempt, look)


def _on_calls(check: CallCheck, trace: Trace) -> CheckOutcome:
    match check:
        case checks.ToolCalled():
            return calls.tool_called(check, trace)
        case checks.ToolOrder():
            return calls.tool_order(check, trace)
        case checks.EveryCall():
            return calls.every_call(check, trace)
        case checks.OnlyTools():
            return calls.only_tools(check, trace)
        case checks.CallSequence():
            return calls.call_sequence(check, trace)
        case checks.ToolScore():
            return calls.tool_score(check, trace)
        case checks.IsError():
            return calls.is_error(trace)
        case checks.Asked():
            return interaction.asked(check, trace)
        case checks.CommandCalled():
            return interaction.command_called(check, trace)
        case _:
            assert_never(check)
