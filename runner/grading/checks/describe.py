"""A check in words: the claim that must be true for it to pass."""

from typing import assert_never

from runner.grading.checks.calls import input_text, pattern_text
from runner.grading.checks.evaluate import CallCheck, MechanicalCheck, TextCheck
from runner.grading.checks.outcome import compact, quoted
from runner.grading.checks.targets import name_of
from runner.suite import checks
from runner.text import counted, one_line


def describe(check: checks.Check) -> str:
    if isinstance(check, checks.Judge):
        text = check.name or check.criteria.strip()
        return f"Not true: {text}" if check.negate and not check.name else text
    if check.name:
        return check.name
    subject, affirmed, denied, rest = _claim(check)
    if subject.startswith("the "):
        subject = "T" + subject[1:]
    return " ".join(filter(None, (subject, denied if check.negate else affirmed, rest)))


Claim = tuple[str, str, str, str]
"""A subject, a verb, that verb negated, and the rest."""


def _claim(check: MechanicalCheck) -> Claim:
    if isinstance(check, TextCheck):
        return _on_text(check)
    if isinstance(check, CallCheck):
        return _on_calls(check)
    match check:
        case checks.SkillFired():
            return f"the skill {check.skill or ''}".strip(), "fires", "does not fire", ""
        case checks.FileExists() if check.folder:
            return f"the folder {check.path}", "exists", "does not exist", ""
        case checks.FileExists() if check.created:
            return check.path, "is created", "is not created", ""
        case checks.FileExists():
            return check.path, "exists", "does not exist", ""
        case checks.Command():
            return f"the command {quoted(check.script.text)}", "succeeds", "fails", ""
        case checks.Verifier():
            return "the task's verifier", "gives", "does not give", "the full reward"
        case checks.MaxCost():
            return "the trial costs", "at most", "more than", f"${check.usd:g}"
        case checks.MaxTurns():
            return "the trial takes", "at most", "more than", counted(check.turns, "turn")
        case _:
            assert_never(check)


def _on_text(check: TextCheck) -> Claim:
    if isinstance(check, checks.FileContains):
        return check.path, "contains", "does not contain", quoted(check.text)
    subject = name_of(check.target)
    match check:
        case checks.Contains():
            wanted = quoted(check.text) + (", in any case" if check.ignore_case else "")
            return subject, "contains", "does not contain", wanted
        case checks.Equals():
            value = check.value
            wanted = quoted(value) if isinstance(value, str) else one_line(compact(value))
            return subject, "equals", "does not equal", wanted
        case checks.Snapshot():
            return subject, "equals", "does not equal", f"the snapshot {check.file}"
        case checks.Size():
            return subject, "has", "does not have", _range(check.min_bytes, check.max_bytes, "byte")
        case checks.Regex():
            times = "" if check.count is None else f" {_range(check.count, check.count, 'time')}"
            pattern = f"/{one_line(check.pattern)}/{check.flags}"
            return subject, "matches", "does not match", pattern + times
        case checks.JsonSchema():
            return subject, "fits", "does not fit", "the JSON schema"
        case _:
            assert_never(check)


def _on_calls(check: CallCheck) -> Claim:
    called = "the agent", "calls", "does not call"
    match check:
        case checks.ToolCalled(min=0, max=0):
            return "the agent", "does not call", "calls", _any_call(check.call)
        case checks.ToolCalled():
            what = _any_call(check.call)
            times = _range(check.min, check.max, "time")
            return *called, what if (check.min, check.max) == (1, None) else f"{what} {times}"
        case checks.ToolOrder():
            return *called, ", then ".join(map(pattern_text, check.calls))
        case checks.EveryCall():
            rest = f"call to {check.call.name} is one {input_text(check.call)}"
            return "", "Every", "Not every", rest
        case checks.OnlyTools():
            return *called, f"only {', '.join(check.tools) or 'no tools'}"
        case checks.CallSequence():
            steps = _steps(checks.CallGroup(steps=check.steps))
            return *called, f"exactly {one_line(steps, 300) or 'no tools'}"
        case checks.ToolScore():
            expected = ", ".join(map(pattern_text, check.expected))
            forbidden = ", ".join(map(pattern_text, check.forbidden))
            parts = (expected, forbidden and f"none of {forbidden}")
            return *called, " and ".join(filter(None, parts)) or "any tools"
        case checks.IsError():
            return "the last tool call", "gives", "does not give", "an error"
        case checks.Asked():
            return "the agent", "asks", "does not ask", _questions(check)
        case checks.CommandCalled():
            return "the agent", "runs", "does not run", _command_calls(check)
        case _:
            assert_never(check)


def _questions(check: checks.Asked) -> str:
    is_any = (check.min, check.max) == (1, None)
    words = ["a question" if is_any else _range(check.min, check.max, "question")]
    words += [f"about {quoted(check.about)}"] if check.about else []
    limits = ["acts"] if check.before_acting else []
    limits += [f"calls {pattern_text(call)}" for call in check.before]
    return " ".join([*words, *([f"before it {' or '.join(limits)}"] if limits else [])])


def _command_calls(check: checks.CommandCalled) -> str:
    parts = (("arguments", check.match), ("input", check.input_pattern))
    wanted = " and ".join(f"{what} matching /{one_line(it)}/" for what, it in parts if it)
    times = "" if (check.min, check.max) == (1, None) else _range(check.min, check.max, "time")
    return " ".join(filter(None, (check.command, wanted and f"with {wanted}", times)))


def _any_call(pattern: checks.CallPattern | None) -> str:
    return pattern_text(pattern) if pattern else "a tool"


def _steps(group: checks.CallGroup) -> str:
    words = [
        f"({_steps(step)})"
        if isinstance(step, checks.CallGroup)
        else pattern_text(step.call) + " (optional)" * step.optional
        for step in group.steps
    ]
    return ", then ".join(words) if group.ordered else f"in any order: {', '.join(words)}"


def _range(low: int, high: int | None, noun: str) -> str:
    if high is None:
        return f"at least {counted(low, noun)}"
    if low == high:
        return f"exactly {counted(low, noun)}"
    return f"{low:,} to {counted(high, noun)}" if low else f"at most {counted(high, noun)}"
