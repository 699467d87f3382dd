"""What report.html shows of one trial, within the share of the page that the trial has."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice

from runner.grading.scores import GATE
from runner.report import formatting
from runner.report.formatting import excerpt
from runner.report.html.artifacts import ArtifactView, Gallery, artifact_views
from runner.report.html.timeline import OmittedEvents, TimelineStep, timeline
from runner.report.trial_files import StoredTrial
from runner.results.trial import DESKTOP_EVIDENCE, Preference, Status, TrialResult, Verdict
from runner.text import printable
from runner.trace import Firing, Loaded, Trace

TEXT_LIMITS = (300, 8_000)
"""The least and the most that is kept of one text, in characters."""
MAX_EXCHANGES = 50
MAX_ARTIFACTS = 200

_OWN_FILES = ("transcript.jsonl", "messages.jsonl", "grading.json", "metrics.json")


@dataclass(frozen=True)
class Frame:
    number: int
    image: int


@dataclass(frozen=True)
class Notice:
    label: str
    text: str


@dataclass(frozen=True)
class CheckView:
    status: Status
    text: str
    evidence: str
    aside: str


@dataclass
class Detail:
    figures: dict[str, str]
    origin: dict[str, str]
    error: Notice | None
    notices: list[Notice]
    checks: list[CheckView]
    answer: str | None = None
    steps: list[TimelineStep | OmittedEvents] = field(default_factory=list)
    firings: list[Firing] = field(default_factory=list)
    denied_calls: list[str] = field(default_factory=list)
    frames: list[Frame] = field(default_factory=list)
    artifacts: list[ArtifactView] = field(default_factory=list)
    more_artifacts: int = 0
    links: dict[str, str] = field(default_factory=dict)


def trial_detail(trial: TrialResult, stored: StoredTrial, budget: int, gallery: Gallery) -> Detail:
    """Build a trial's view. Its timeline and artifacts share `budget` characters."""
    limit = max(TEXT_LIMITS[0], min(TEXT_LIMITS[1], budget // 12))
    longest = TEXT_LIMITS[1]
    error = Notice(trial.failure_kind or "error", excerpt(trial.error or "", longest))
    detail = Detail(
        figures=_figures(trial),
        origin={},
        error=error if trial.status is Status.ERROR else None,
        notices=[Notice(label, excerpt(text, longest)) for label, text in _notices(trial)],
        checks=[_check(verdict, max(limit, 1_000)) for verdict in trial.checks],
    )
    if trial.status is Status.SKIPPED:
        return detail

    trace, metrics = stored.trace() or Trace(), stored.metrics()
    with stored.events() as lines:
        detail.steps = timeline(lines, budget=budget * 2 // 3, text_limit=limit)
    detail.origin = _origin(trial, trace)
    detail.answer = trace.final_answer and excerpt(trace.final_answer, limit)
    detail.firings = [firing.replace(skill=excerpt(firing.skill, 200)) for firing in trace.firings]
    detail.denied_calls = [denial.tool_call_id for denial in trace.denials]
    detail.notices += [Notice(label, excerpt(text, limit)) for label, text in _mocked(trace)]
    detail.frames = list(_frames(stored, gallery))
    if metrics:
        shown = metrics.artifacts[: min(MAX_ARTIFACTS, budget // 400)]
        detail.artifacts = list(artifact_views(shown, stored, gallery, budget // 3, limit))
        detail.more_artifacts = len(metrics.artifacts) - len(shown)
    detail.links = {name: stored.link(name) for name in _OWN_FILES if stored.file(name)}
    detail.links |= dict(islice(_desktop_evidence(stored), MAX_ARTIFACTS))
    if stored.unreadable:
        detail.notices.append(Notice("Missing or damaged", ", ".join(stored.unreadable)))
    return detail


def _desktop_evidence(stored: StoredTrial) -> Iterator[tuple[str, str]]:
    """The name and address of each of the app's logs that the trial kept."""
    for name in stored.files_under(DESKTOP_EVIDENCE):
        if name.endswith((".json", ".jsonl", ".txt")):  # A browser runs no script in these.
            yield printable(name.removeprefix("artifacts/")), stored.link(name)


def _frames(stored: StoredTrial, gallery: Gallery) -> Iterator[Frame]:
    """Yield every screenshot, including those whose steps the timeline omits."""
    for number in stored.screenshots():
        if path := stored.file(name := f"screenshots/{number}.png"):
            yield Frame(number, gallery.add(path, stored.link(name)))


def _check(verdict: Verdict, limit: int) -> CheckView:
    asides = (
        "" if verdict.status.measured else str(verdict.status),
        "" if verdict.score in (None, 0, 1) else f"score {verdict.score:.2f}",
        {1.0: "", GATE: "must pass"}.get(verdict.weight, f"weight {verdict.weight:g}"),
        verdict.type,
    )
    text, evidence = excerpt(verdict.text, limit), excerpt(verdict.evidence, limit)
    return CheckView(verdict.status, text, evidence, " · ".join(filter(None, asides)))


def _figures(trial: TrialResult) -> dict[str, str]:
    usage = trial.usage
    figures = {
        "Score": None if trial.score is None else f"{trial.score:.2f}",
        "Skill": None if trial.fired is None else "fired" if trial.fired else "quiet",
        "Time": None if trial.status is Status.SKIPPED else formatting.duration(trial.duration_s),
        "Turns": None if trial.turns is None else f"{trial.turns:,}",
        "Tokens in": usage and f"{usage.total - usage.output_tokens:,}",
        "Of those cached": usage and usage.cache_read_tokens and f"{usage.cache_read_tokens:,}",
        "Tokens out": usage and f"{usage.output_tokens:,}",
        "Cost": None if trial.cost_usd is None else formatting.money(trial.cost_usd),
        "Earlier attempts": trial.retried_cost_usd and formatting.money(trial.retried_cost_usd),
        "Judge": trial.judge_cost_usd and formatting.money(trial.judge_cost_usd),
        "Simulated user": trial.user_cost_usd and formatting.money(trial.user_cost_usd),
    }
    return {label: str(figure) for label, figure in figures.items() if figure}


def _notices(trial: TrialResult) -> Iterator[tuple[str, str]]:
    if trial.reused:
        yield "Reused", f"From run {trial.reused_from}, of {trial.started_at:%Y-%m-%d %H:%M} UTC."
    if trial.error and trial.status is not Status.ERROR:
        yield formatting.label_of(trial.failure_kind or trial.status), trial.error
    if trial.instead and not any(trial.instead in check.evidence for check in trial.checks):
        yield "Instead", trial.instead
    for failure in trial.retried:
        yield "Retried after", f"{failure.kind}: {failure.message}"
    for question in trial.questions[:MAX_EXCHANGES]:
        yield "Asked", f"{question.text}\n→ {question.reply or '(no reply)'}"
    if trial.refused_hosts:
        yield "Refused hosts", ", ".join(trial.refused_hosts)
    if trial.denied_tools:
        yield "Denied tools", ", ".join(trial.denied_tools)
    for preference in trial.preferences:
        yield excerpt(f"Against {preference.against}", 200), _preference(preference)
    for warning in trial.warnings:
        yield "Warning", warning


def _mocked(trace: Trace) -> Iterator[tuple[str, str]]:
    for call in (trace.command_calls or ())[:MAX_EXCHANGES]:
        given = f"\ninput: {call.stdin}" if call.stdin else ""
        label = "Mocked call" if call.matched else "Unmatched call"
        yield label, f"{call}\n→ exit {call.exit_code}{given}"


def _origin(trial: TrialResult, trace: Trace) -> dict[str, str]:
    loaded = trace.loaded or Loaded()
    settings = {name: value for name, value in trace.agent_config.items() if name != "model"}
    rows = {
        "Model": trial.model,
        "Trace source": trial.source,
        "Confidence": trial.confidence,
        "Session": trial.session_id,
        "Ended": trial.termination,
        "Folder": trial.dir,
        "Skills fired": ", ".join(trial.skills_fired),
        "Skill files used": ", ".join(map("/".join, trial.skill_files_used or ())),
        "Skills loaded": ", ".join(loaded.skills),
        "Plugins": ", ".join(loaded.plugins),
        "MCP servers": ", ".join(f"{name} ({state})" for name, state in loaded.mcp_servers.items()),
        "Agent": ", ".join(f"{name}: {value}" for name, value in settings.items()),
    }
    return {label: excerpt(text, 1_000) for label, text in rows.items() if text}


def _preference(preference: Preference) -> str:
    flipped = " (the judge's choice changed with the order)" * (len(set(preference.orders)) > 1)
    return f"{preference.outcome.capitalize()}{flipped}. {preference.reason}"
