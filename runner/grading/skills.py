"""Whether a skill fired, for a task's checks and for trigger queries."""

from collections.abc import Iterable

from runner.grading.calls import calls_of
from runner.grading.files import listed
from runner.grading.finding import CannotTell, Finding, quoted
from runner.suite.checks import SkillFired
from runner.text import one_line
from runner.trace import Firing, Trace
from runner.trial import Trial

_HOW = {"skill_call": "by a Skill call", "read": "by reading its SKILL.md", "invoked": "by /name"}


def firings_of(names: Iterable[str], trial: Trial, trace: Trace) -> list[Firing]:
    """An installed skill answers to its folder's name as well as to its own."""
    wanted = set(names)
    wanted |= {skill.name for skill in trial.arm.all_skills if skill.folder in wanted}
    return [firing for firing in trace.firings if any(map(firing.is_of, wanted))]


def under_test(trial: Trial) -> list[str]:
    """The subject; where there is none, as in a plugin of several skills, all that are staged."""
    return [trial.subject] if trial.subject else [skill.name for skill in trial.arm.all_skills]


def skill_fired(check: SkillFired, trial: Trial, trace: Trace) -> Finding:
    calls_of(trace)
    if not (names := [check.skill] if check.skill else under_test(trial)):
        raise CannotTell("No skill is under test.", fix="Name one in the check, or pass --skill.")
    firings = firings_of(names, trial, trace)
    if loaded := [firing for firing in firings if firing.loaded]:
        return Finding(True, _fired(loaded[0]))
    if firings:
        return Finding(False, _fired(firings[0]), fails_either_way=True)
    return Finding(False, instead(trace))


def query_fired(trial: Trial, trace: Trace) -> Finding:
    """Any attempt counts, since choosing the skill is all that a description can bring about."""
    calls_of(trace)
    case = trial.case
    names = [skill.name for skill in trial.arm.all_skills] if case.no_skill else under_test(trial)
    if names:
        also = case.acceptable_skills if case.should_trigger else ()
        firings = firings_of([*names, *also], trial, trace)
    else:
        firings = list(trace.firings) if case.no_skill else []
        if not case.no_skill and not trial.arm.reference:
            raise CannotTell(
                "No skill is under test.", fix="Name one in the case, or pass --skill."
            )
    return Finding(True, _fired(firings[0])) if firings else Finding(False, instead(trace))


def _fired(firing: Firing) -> str:
    if firing.loaded:
        return f"{firing.skill} fired, {_HOW[firing.how]}."
    return f"{firing.skill} was chosen, {_HOW[firing.how]}, but that was denied or failed."


def instead(trace: Trace) -> str:
    """One line on what the model did in place of firing the skill."""
    tools = dict.fromkeys(call.tool for call in trace.tool_calls if call.tool != "Skill")
    deeds = []
    if trace.skills_fired:
        deeds.append(f"chose {listed(trace.skills_fired)}")
    if tools:
        deeds.append(f"called {listed(list(tools))}")
    if trace.termination == "max_steps":
        deeds.append("reached the turn limit")
    elif answer := (trace.final_answer or "").strip():
        deeds.append(f"answered {quoted(answer)}")
    sentence = f"It {', then '.join(deeds) or 'gave no answer'}"
    return one_line(sentence if sentence.endswith((".”", "!”", "?”")) else f"{sentence}.", 400)
