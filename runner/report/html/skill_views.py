"""What report.html shows of each skill and of routing, in the shape that its scripts read."""

from collections.abc import Mapping
from dataclasses import dataclass

from runner.report.routing import route_lines
from runner.report.skills import skill_figures, skill_table, usage
from runner.results.run import RunResult, SkillFile, SkillResult
from runner.results.trial import Status
from runner.text import one_line, printable


@dataclass(frozen=True)
class SkillView:
    name: str
    status: Status
    cases: int
    cells: list[str]
    figures: dict[str, str]
    usage: str
    files: list[SkillFile]
    """The unused first."""


@dataclass(frozen=True)
class SkillsView:
    labels: list[str]
    rows: list[SkillView]


@dataclass(frozen=True)
class QueryView:
    place: int
    prompt: str
    trials: int


@dataclass(frozen=True)
class RouteView:
    title: str
    share: str
    is_fault: bool
    queries: list[QueryView]


def skills_view(result: RunResult) -> SkillsView:
    labels, rows = skill_table(result, brief=True)
    views = [_skill(result, *pair) for pair in zip(result.skills, rows, strict=True)]
    return SkillsView([printable(label) for label in labels], views)


def _skill(result: RunResult, skill: SkillResult, cells: list[str]) -> SkillView:
    figures = skill_figures(result, skill)
    files = sorted(skill.files, key=lambda file: file.trials) if skill.files_observed_in else []
    return SkillView(
        name=printable(skill.name),
        status=skill.status,
        cases=len(skill.case_ids),
        cells=cells,
        figures={printable(label): figure.text for label, figure in figures.items()},
        usage=usage(skill),
        files=[file.replace(path=printable(file.path)) for file in files],
    )


def route_views(result: RunResult, places: Mapping[str, int]) -> list[RouteView]:
    """`places` gives each case's place on the page."""
    return [
        RouteView(
            title=printable(line.title),
            share=line.share,
            is_fault=line.is_fault,
            queries=[
                QueryView(places[it.case_id], printable(one_line(it.prompt, 300)), it.trials)
                for it in line.queries
            ],
        )
        for line in route_lines(result)
    ]
