"""What report.html shows before a trial is opened, in the shape that its scripts read."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime

from runner.report import formatting
from runner.report.formatting import excerpt, pasteable
from runner.report.html import plots
from runner.report.sections.findings import findings, remarks
from runner.report.sections.misroutes import route_lines
from runner.report.sections.per_skill import skill_figures, skill_table, usage
from runner.report.sections.statistics_tables import (
    CONCLUSIONS,
    Table,
    pairwise_tally,
    rates,
    repeatability,
    signed,
    skills_by_agents,
    versus,
    win_rate,
)
from runner.results.run import CaseResult, RunResult, SkillFile, SkillResult
from runner.results.trial import Status
from runner.text import counted, one_line, printable

PROMPT_LIMIT = 8_000
EVIDENCE_LIMIT = 1_000
CASES_LINKED = 3


@dataclass(frozen=True)
class Tile:
    label: str
    value: str
    note: str = ""


@dataclass(frozen=True)
class FindingView:
    status: Status
    title: str
    evidence: list[str]
    cases: list[int]
    """Places in the overview's cases."""
    more_cases: int
    trials: int


@dataclass(frozen=True)
class Tab:
    status: Status
    label: str


@dataclass(frozen=True)
class CaseView:
    id: str
    skill: str
    selector: str
    """The flag that runs only this case."""
    prompt: str
    tags: list[str]
    status: Status
    outcome: str
    reason: str
    explain: bool
    """Whether to show the reason, which for most cases only repeats a check."""
    figures: dict[str, str]
    trials: list[Tab]
    first_trial: int
    """The one to show first: the first that explains the case's status."""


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


@dataclass(frozen=True)
class Overview:
    suite: str
    run_id: str
    started_at: datetime
    verdict: str
    status: Status
    headline: str
    counts: dict[str, int]
    marks: dict[str, str]
    tiles: list[Tile]
    caveats: list[str]
    findings: list[FindingView]
    remarks: list[str]
    triggers: plots.TriggerPlot | None
    skills: SkillsView
    agents: Table | None
    routing: list[RouteView]
    arms: plots.ArmsPlot | None
    cases: list[CaseView]
    provenance: dict[str, str]


def overview(result: RunResult, cases: Sequence[CaseResult]) -> Overview:
    """Build the overview. `cases` are the run's cases in page order."""
    places = {case.id: place for place, case in enumerate(cases)}
    owners = {case_id: skill.name for skill in result.skills for case_id in skill.case_ids}
    verdict, status = formatting.VERDICTS[result.exit_code]
    caveats = filter(None, (formatting.gate(result), *formatting.caveats(result)))
    return Overview(
        suite=printable(result.suite),
        run_id=printable(result.run_id),
        started_at=result.started_at,
        verdict=verdict,
        status=status,
        headline=formatting.headline(result),
        counts=Counter(case.status.value for case in cases),
        marks={status.value: sign for status, sign in formatting.MARKS.items()},
        tiles=list(_tiles(result)),
        caveats=[printable(caveat) for caveat in caveats],
        findings=list(_findings(result, places)),
        remarks=[printable(remark) for remark in remarks(result)],
        triggers=plots.trigger_plot(result, cases),
        skills=_skills(result),
        agents=skills_by_agents(result),
        routing=_routes(result, places),
        arms=plots.arms_plot(result),
        cases=[_case(result, case, owners.get(case.id, "")) for case in cases],
        provenance={printable(k): printable(v) for k, v in formatting.provenance(result).items()},
    )


def _tiles(result: RunResult) -> Iterator[Tile]:
    summary, references = result.summary, result.reference_arms
    arms = [arm for arm in result.analysis.arms if arm.arm not in references]
    if len(arms) == 1:
        yield from (Tile(figure.label, figure.text, figure.note) for figure in rates(arms[0]))
        if repeated := repeatability(arms[0]):
            at_least_once, every_time = repeated
            yield Tile(
                at_least_once.label, at_least_once.text, f"{every_time.label} is {every_time}"
            )
    for comparison in result.analysis.comparisons:
        arm_names = f"{versus(comparison)}: " if len(result.analysis.comparisons) > 1 else ""
        for difference in comparison.differences:
            if difference.metric == "score":
                note = printable(arm_names + CONCLUSIONS[difference.conclusion])
                yield Tile("Score change", signed(difference, difference.value), note)
        if (pairs := comparison.pairwise) and (rate := win_rate(pairs)):
            note = f"{rate.note}; {pairwise_tally(pairs)}; {CONCLUSIONS[pairs.conclusion]}"
            yield Tile(rate.label, rate.text, printable(arm_names + note))
    errors = summary.trials.get(Status.ERROR, 0)
    left_out = f"{counted(errors, 'error')}, not in the rates" if errors else ""
    yield Tile("Trials", f"{formatting.trials_run(result):,}", left_out)
    yield Tile("Time", formatting.duration(result.duration_s))
    if summary.cost_usd is not None or summary.judge_cost_usd:
        others = {"judge": summary.judge_cost_usd, "simulated user": summary.user_cost_usd}
        more = " ".join(f"+ {formatting.money(cost)} {of}" for of, cost in others.items() if cost)
        yield Tile("Cost", formatting.money(summary.cost_usd), more)
    if summary.cache_hit_rate:
        yield Tile("Prompt cache", formatting.percent(summary.cache_hit_rate), "of input tokens")


def _findings(result: RunResult, places: Mapping[str, int]) -> Iterator[FindingView]:
    for finding in findings(result):
        linked = [places[case_id] for case_id in finding.cases[:CASES_LINKED]]
        yield FindingView(
            status=finding.status,
            title=excerpt(finding.title, EVIDENCE_LIMIT),
            evidence=[printable(text) for text in finding.commonest_evidence(EVIDENCE_LIMIT)],
            cases=linked,
            more_cases=len(finding.cases) - len(linked),
            trials=finding.trials,
        )


def _case(result: RunResult, case: CaseResult, skill: str) -> CaseView:
    several_arms = len(result.analysis.arms) > 1
    figures = {}
    if case.should_trigger is not None:
        figures["Expected"] = printable(
            f"{case.skill or 'the skill'} {formatting.expectation(case)}"
        )
        for arm in case.analysis.arms:
            label = printable(arm.arm) if several_arms else "Trials"
            figures[label] = formatting.arm_outcome(case, arm, interval=True)
    deciding = formatting.deciding_trials(result, case)
    telling = next((trial for trial in deciding if trial.status is case.status), None)
    return CaseView(
        id=printable(case.id),
        skill=printable(skill),
        selector=f"--case {pasteable(case.id)}",
        prompt=excerpt(case.prompt, PROMPT_LIMIT),
        tags=[printable(tag) for tag in case.tags],
        status=case.status,
        outcome=printable(formatting.outcome(case)),
        reason=printable(case.reason or ""),
        explain=case.should_trigger is not None or case.status is Status.SKIPPED,
        figures=figures,
        trials=[
            Tab(trial.status, f"{printable(trial.arm) if several_arms else 'Trial'} {trial.index}")
            for trial in case.trials
        ],
        first_trial=case.trials.index(telling) if telling else 0,
    )


def _skills(result: RunResult) -> SkillsView:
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


def _routes(result: RunResult, places: Mapping[str, int]) -> list[RouteView]:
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
