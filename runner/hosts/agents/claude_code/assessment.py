"""What the problems around a skill mean for its trial.

Each is reported. Where the case surely depended on the part, the trial is not measured. Where it
may have, a pass stands, but a failure cannot be put down to the skill.
"""

from collections.abc import Callable, Iterable

from runner.errors import FailureKind
from runner.hosts.agents.claude_code.background import BackgroundWait
from runner.hosts.agents.claude_code.problems import Component, ComponentProblem
from runner.hosts.agents.claude_code.servers import tool_prefix
from runner.suite.model import Kind
from runner.trace import Failure, Note, Trace
from runner.trial import Trial

_USED_BY_TASKS = (Component.CONTEXT_HOOK, Component.HOOK, Component.SERVER, Component.SKILL)


def with_problems(
    trace: Trace, trial: Trial, problems: Iterable[ComponentProblem], warn: Callable[[str], None]
) -> Trace:
    for problem in dict.fromkeys(problems):
        warn(problem.message)
        failure = Failure(kind=FailureKind.COMPONENT_FAILED, message=problem.message)
        trace = _noted(trace, problem.message)
        if _is_depended_on(problem, trial, trace):
            trace = trace.replace(failure=failure) if trace.measured else trace
        elif _may_matter(problem, trial):
            trace = _in_doubt(trace, failure)
    return trace


def with_background(trace: Trace, wait: BackgroundWait) -> Trace:
    for task in wait.servers:
        trace = _noted(trace, f"“{task.description}” was taken for a server, and not waited for.")
    for task in wait.abandoned:
        message = f"The background command “{task.description}” had not ended, and was stopped."
        failure = Failure(kind=FailureKind.TIMEOUT, message=f"{message} Raise --timeout.")
        trace = _in_doubt(_noted(trace, message), failure)
    return trace


def without_hooks(trace: Trace) -> Trace:
    message = "The skill's hooks were left out. Pass --allow-scripts, or use Docker."
    return _in_doubt(trace, Failure(kind=FailureKind.COMPONENT_FAILED, message=message))


def _is_depended_on(problem: ComponentProblem, trial: Trial, trace: Trace) -> bool:
    if trial.case.kind is Kind.TRIGGER:
        return problem.part is Component.CONTEXT_HOOK
    if problem.part is Component.SKILL:
        loaded = {firing.skill for firing in trace.firings if firing.loaded}
        return problem.name in {str(skill.id) for skill in trial.subjects} - loaded
    if problem.part is Component.SERVER:
        prefix, case = tool_prefix(problem.name), trial.case
        named = prefix in case.model_dump_json(include={"prompt", "followups", "checks"})
        return named or any(call.tool.startswith(prefix) for call in trace.tool_calls)
    return False


def _may_matter(problem: ComponentProblem, trial: Trial) -> bool:
    if problem.part is Component.PLUGIN:
        neighbours = {p.name for p in trial.arm.plugins} - {s.plugin for s in trial.subjects}
        return not (trial.subjects and problem.name in neighbours)
    # A query is settled before a server or a later hook is used.
    return trial.case.kind is not Kind.TRIGGER and problem.part in _USED_BY_TASKS


def _noted(trace: Trace, message: str) -> Trace:
    return trace.replace(warnings=(*trace.warnings, Note(source="claude_code", message=message)))


def _in_doubt(trace: Trace, failure: Failure) -> Trace:
    return trace.replace(doubt=trace.doubt or failure)
