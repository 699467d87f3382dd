"""Whether a skill fired, for a task's checks and for trigger queries."""

from collections.abc import Iterable

from runner.catalog.identity import SkillId
from runner.grading.checks.calls import calls_of
from runner.grading.checks.files import listed
from runner.grading.checks.outcome import CannotTell, CheckOutcome, quoted
from runner.suite.checks import SkillFired
from runner.text import one_line
from runner.trace import Firing, Trace
from runner.trial import Arm, Trial

_HOW = {"skill_call": "by a Skill call", "read": "by reading its SKILL.md", "invoked": "by /name"}


def firings_of(names: Iterable[str], trial: Trial, trace: Trace) -> list[Firing]:
    names = list(names)
    return [it for it in trace.firings if any(_is_of(it, name, trial.arm) for name in names)]


def _is_of(firing: Firing, name: str, arm: Arm) -> bool:
    """Whether the firing is of `name`. An installed skill's name never matches another skill."""
    installed = {str(skill.id) for skill in arm.find(name)}
    chosen = SkillId.parse(firing.skill)
    if firing.installed is None:  # The host does not know what the firing was of.
        return any(chosen.may_be(SkillId.parse(other)) for other in installed or [name])
    if installed or arm.tests(name):
        return firing.installed and firing.skill in installed
    return chosen.may_be(SkillId.parse(name)) and not firing.installed


def under_test(trial: Trial) -> list[str]:
    """Return the trial's subject skill or, if it has none, every installed skill."""
    return [trial.subject] if trial.subject else _all_installed(trial)


def _all_installed(trial: Trial) -> list[str]:
    return [str(skill.id) for skill in trial.arm.all_skills]


def skill_fired(check: SkillFired, trial: Trial, trace: Trace) -> CheckOutcome:
    calls_of(trace)
    if not (names := [check.skill] if check.skill else under_test(trial)):
        raise CannotTell("No skill is under test.", fix="Name one in the check, or pass --skill.")
    firings = firings_of(names, trial, trace)
    if loaded := [firing for firing in firings if firing.loaded]:
        return CheckOutcome(True, _fired(loaded[0]))
    if firings:
        return CheckOutcome(False, _fired(firings[0]), fails_either_way=True)
    return CheckOutcome(False, instead(trace))


def query_fired(trial: Trial, trace: Trace) -> CheckOutcome:
    """Whether a query fired the skill. A failed load counts: a description only affects the choice.

    A forbidden skill's firing fails either kind of query: it undoes a hit, or counts as one.
    """
    calls_of(trace)
    case = trial.case
    if forbidden := firings_of(case.forbidden_skills, trial, trace):
        return CheckOutcome(
            not case.should_trigger, f"{_fired(forbidden[0])} The query forbids that."
        )
    names = _all_installed(trial) if case.no_skill else under_test(trial)
    if names:
        also = case.acceptable_skills if case.should_trigger else ()
        firings = firings_of([*names, *also], trial, trace)
    else:
        firings = list(trace.firings) if case.no_skill else []
        if not case.no_skill and not trial.arm.reference:
            raise CannotTell(
                "No skill is under test.", fix="Name one in the case, or pass --skill."
            )
    return (
        CheckOutcome(True, _fired(firings[0])) if firings else CheckOutcome(False, instead(trace))
    )


def _fired(firing: Firing) -> str:
    if firing.loaded:
        return f"{firing.skill} fired, {_HOW[firing.how]}."
    return f"{firing.skill} was chosen, {_HOW[firing.how]}, but that was denied or failed."


def instead(trace: Trace) -> str:
    """Describe in one line what the model did instead of firing the skill."""
    tools = dict.fromkeys(call.tool for call in trace.tool_calls if call.tool != "Skill")
    actions = []
    if trace.skills_fired:
        actions.append(f"chose {listed(trace.skills_fired)}")
    if tools:
        actions.append(f"called {listed(list(tools))}")
    if trace.termination == "max_steps":
        actions.append("reached the turn limit")
    elif answer := (trace.final_answer or "").strip():
        actions.append(f"answered {quoted(answer)}")
    sentence = f"It {', then '.join(actions) or 'gave no answer'}"
    return one_line(sentence if sentence.endswith((".”", "!”", "?”")) else f"{sentence}.", 400)
