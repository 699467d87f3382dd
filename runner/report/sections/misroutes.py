"""The routing section: a ranked list of trigger queries that went to the wrong skill."""

from collections.abc import Sequence
from dataclasses import dataclass

from runner.grading.analysis.misroutes import routes
from runner.results.analysis import Misroute
from runner.results.run import RunResult
from runner.text import counted

TITLE = "Who took whose queries"


@dataclass(frozen=True)
class RoutedQuery:
    case_id: str
    prompt: str
    trials: int


@dataclass(frozen=True)
class RouteLine:
    title: str
    share: str
    """Such as "4 of 9 trials"."""
    is_fault: bool
    queries: list[RoutedQuery]


def route_lines(result: RunResult) -> list[RouteLine]:
    """Return the misroutes, worst first. Results that lack them have them computed from trials."""
    prompts = {case.id: case.prompt for case in result.cases}
    several_arms = len(result.arms) - len(result.reference_arms) > 1
    return [
        RouteLine(
            title=_title(route) + (f" ({route.arm})" if several_arms else ""),
            share=f"{route.trials:,} of {counted(route.of_trials, 'trial')}",
            is_fault=route.kind != "near_miss",
            queries=[RoutedQuery(key, prompts[key], n) for key, n in route.queries.items()],
        )
        for route in result.analysis.routing or routes(result)
    ]


def near_misses(lines: Sequence[RouteLine]) -> str:
    """A sentence for the routes that are no fault, where a report lists only the faults."""
    ids = {query.case_id for line in lines if not line.is_fault for query in line.queries}
    misses = counted(len(ids), "near miss", "near misses")
    return f"{misses} went to a neighbouring skill, which is no fault." if ids else ""


def _title(route: Misroute) -> str:
    owner, taker = route.owner or "the skill under test", route.taker or "The skill under test"
    match route.kind:
        case "taken":
            return f"{taker} took queries meant for {owner}"
        case "missed":
            return f"No skill took queries meant for {owner}"
        case "false_fire":
            return f"{taker} took queries that are not for it"
        case "near_miss":
            return f"{taker} was chosen for near misses of {owner}, which is no fault"
