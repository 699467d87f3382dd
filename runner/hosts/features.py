"""What a run may ask of a host beyond answering a prompt. Nothing asked is silently dropped."""

from collections.abc import Iterator, Sequence, Set

from runner.errors import UsageError
from runner.hosts.base import HostOptions, RunContext
from runner.suite.checks import (
    CallGroup,
    CallSequence,
    Check,
    Command,
    ToolCalled,
    ToolOrder,
    ToolScore,
)
from runner.suite.model import Case, Suite

_CASE_FEATURES = (
    *("followups", "files", "overlays", "setup", "teardown", "env", "max_turns", "history"),
    *("allowed_tools", "disallowed_tools", "append_system_prompt", "plugins", "mcp_servers"),
    *("mocks", "command_mocks", "answers", "user", "container"),
    *("start_page", "apps", "before_prompt", "after_prompt"),
)
_RUN_FEATURES = {
    "skills": "install a skill or compare against a baseline",
    "models": "choose the model",
    "packages": "install packages",
}
FEATURES = frozenset({*_CASE_FEATURES, *_RUN_FEATURES, "command"})


def features_of(case: Case) -> set[str]:
    """Which of FEATURES the case uses."""
    used = {feature for feature in _CASE_FEATURES if getattr(case, feature)}
    return used | {"command"} if _has_command_check(case) else used


def refuse_unsupported(host: HostOptions, context: RunContext) -> None:
    asked = {
        "skills": any(arm.skills or arm.plugins for arm in context.arms),
        "models": any(arm.model for arm in context.arms),
        "packages": bool(context.suite.packages),
    }
    lacks = FEATURES - host.supports
    problems = [f"it cannot {what}" for f, what in _RUN_FEATURES.items() if asked[f] and f in lacks]
    problems += [text for case in context.suite.cases for text in unsupported_keys(case, lacks)]
    if problems:
        fix = "Take that out, choose other cases with --case or --tag, or use `evalrun run`."
        raise cannot_run(f"The {host.name} host", context.suite, problems, fix=fix)


def unsupported_keys(case: Case, lacks: Set[str]) -> Iterator[str]:
    """Yield a clause that names what the case uses of `lacks`, if it uses any."""
    if keys := features_of(case) & lacks:
        yield f"case {case.id} uses {', '.join(sorted(keys))}"


def cannot_run(who: str, suite: Suite, problems: Sequence[str], *, fix: str) -> UsageError:
    return UsageError(
        "\n  ".join([f"{who} cannot run {suite.path}:", *problems[:20]]) + ".", fix=fix
    )


def refuse_scripts(suite: Suite, *, fix: str) -> None:
    """Raise if the suite has scripts. Call it where they would run with no container or consent."""
    if scripted := [case.id for case in suite.cases if _has_scripts(case)]:
        raise UsageError(
            f"{suite.path}: case {', '.join(scripted[:10])} would run the suite's own scripts "
            "or servers on this machine, as you.",
            fix=fix,
        )


def _has_scripts(case: Case) -> bool:
    servers = any(server.command for server in case.mcp_servers.values())
    return bool(case.setup or case.teardown or servers) or _has_command_check(case)


def _has_command_check(case: Case) -> bool:
    return any(isinstance(check, Command) for check in case.checks)


def required_tools(check: Check) -> Iterator[str]:
    """The names of the tools that must be called for the check to pass."""
    if check.negate:
        return
    if isinstance(check, ToolCalled) and check.call and check.min:
        yield check.call.name
    elif isinstance(check, ToolOrder | ToolScore):
        calls = check.calls if isinstance(check, ToolOrder) else check.expected
        yield from (call.name for call in calls)
    elif isinstance(check, CallSequence):
        steps = list(check.steps)
        for step in steps:
            if isinstance(step, CallGroup):
                steps += step.steps
            elif not step.optional:
                yield step.call.name
