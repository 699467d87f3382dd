"""What report.html shows of one trial, within the share of the page that the trial has."""

import base64
import hashlib
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from runner.report import words
from runner.report.stored import StoredTrial
from runner.report.timeline import Gap, Step, excerpt, timeline
from runner.results.trial import Artifact, Status, TrialResult, Verdict
from runner.text import counted, printable
from runner.trace import Event, Firing, Loaded, ToolResult, Trace

TEXT_LIMITS = (300, 8_000)
"""The least and the most that is kept of one text, in characters."""
IMAGE_LIMIT = 2_000_000
MOST_ARTIFACTS = 200

_IMAGE_TYPES = {
    ".png": "image/png",
    ".jpg": "image/jpeg",
    ".jpeg": "image/jpeg",
    ".gif": "image/gif",
    ".webp": "image/webp",
    ".svg": "image/svg+xml",  # In an <img>, a browser runs none of its scripts.
}
# A browser would run the scripts in other kinds of file that the agent wrote, so those get no link.
_SAFE_TO_OPEN = re.compile(
    r"\.(txt|md|log|csv|tsv|jsonl?|ya?ml|toml|py|js|ts|css|sh|diff|pdf|png|jpe?g|gif|webp|zip"
    r"|docx|xlsx|pptx)$",
    re.IGNORECASE,
)
_OWN_FILES = ("transcript.jsonl", "messages.jsonl", "grading.json", "metrics.json")


@dataclass
class Gallery:
    """The page's images, each once. When `room` bytes are used up, the rest are linked."""

    room: int
    sources: list[str] = field(default_factory=list)
    _places: dict[bytes, int] = field(default_factory=dict)

    def add(self, path: Path, link: str) -> int:
        """Returns the image's place in `sources`."""
        data = _read(path, IMAGE_LIMIT + 1) if self.room else b""
        key = hashlib.sha256(data).digest()
        if key in self._places:
            return self._places[key]
        media_type = _IMAGE_TYPES.get(path.suffix.lower())
        if media_type and 0 < len(data) <= min(self.room, IMAGE_LIMIT):
            self.room -= len(data)
            self._places[key] = len(self.sources)
            link = f"data:{media_type};base64,{base64.b64encode(data).decode()}"
        elif len(data) <= IMAGE_LIMIT and len(data) > self.room:
            self.room = 0
        self.sources.append(link)
        return len(self.sources) - 1


@dataclass(frozen=True)
class ArtifactView:
    path: str
    change: str
    size: int
    note: str | None = None
    link: str | None = None
    diff: str | None = None
    text: str | None = None
    image: int | None = None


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
    steps: list[Step | Gap] = field(default_factory=list)
    firings: tuple[Firing, ...] = ()
    denied_calls: list[str] = field(default_factory=list)
    frames: list[Frame] = field(default_factory=list)
    artifacts: list[ArtifactView] = field(default_factory=list)
    more_artifacts: int = 0
    links: dict[str, str] = field(default_factory=dict)


def trial_detail(trial: TrialResult, stored: StoredTrial, room: int, gallery: Gallery) -> Detail:
    """`room` is how many characters its timeline and its artifacts may take between them."""
    limit = max(TEXT_LIMITS[0], min(TEXT_LIMITS[1], room // 12))
    longest = TEXT_LIMITS[1]
    error = Notice(trial.failure_kind or "error", excerpt(trial.error or "", longest))
    detail = Detail(
        figures=_figures(trial),
        origin={},
        error=error if trial.error or trial.failure_kind else None,
        notices=[Notice(label, excerpt(text, longest)) for label, text in _notices(trial)],
        checks=[_check(verdict, max(limit, 1_000)) for verdict in trial.checks],
    )
    if trial.status is Status.SKIPPED:
        return detail

    trace, metrics = stored.trace() or Trace(), stored.metrics()
    shots: list[int] = []
    events = _noting_screenshots(stored.events(), shots)
    detail.steps = timeline(events, room=room * 2 // 3, text_limit=limit)
    detail.origin = _origin(trial, trace.loaded or Loaded())
    detail.answer = trace.final_answer and excerpt(trace.final_answer, limit)
    detail.firings = trace.firings
    detail.denied_calls = [denial.tool_call_id for denial in trace.denials]
    detail.frames = [
        Frame(number, gallery.add(path, stored.link(path)))
        for number in sorted(set(shots))
        if (path := stored.file(f"screenshots/{number}.png"))
    ]
    if metrics:
        shown = metrics.artifacts[: min(MOST_ARTIFACTS, room // 400)]
        detail.artifacts = list(_artifacts(shown, stored, gallery, room // 3, limit))
        detail.more_artifacts = len(metrics.artifacts) - len(shown)
    detail.links = {name: stored.link(path) for name in _OWN_FILES if (path := stored.file(name))}
    if stored.unreadable:
        detail.notices.append(Notice("Missing or damaged", ", ".join(stored.unreadable)))
    return detail


def _noting_screenshots(events: Iterable[Event], numbers: list[int]) -> Iterator[Event]:
    """The film strip is whole even where the timeline has a gap."""
    for event in events:
        if isinstance(event, ToolResult) and event.screenshot is not None:
            numbers.append(event.screenshot)
        yield event


def _check(verdict: Verdict, limit: int) -> CheckView:
    asides = (
        "" if verdict.status.measured else str(verdict.status),
        "" if verdict.score in (None, 0, 1) else f"score {verdict.score:.2f}",
        "" if verdict.weight == 1 else f"weight {verdict.weight:g}",
        verdict.type,
    )
    text, evidence = excerpt(verdict.text, limit), excerpt(verdict.evidence, limit)
    return CheckView(verdict.status, text, evidence, " · ".join(filter(None, asides)))


def _figures(trial: TrialResult) -> dict[str, str]:
    usage = trial.usage
    figures = {
        "Score": None if trial.score is None else f"{trial.score:.2f}",
        "Skill": None if trial.fired is None else "fired" if trial.fired else "quiet",
        "Time": None if trial.status is Status.SKIPPED else words.duration(trial.duration_s),
        "Turns": None if trial.turns is None else f"{trial.turns:,}",
        "Tokens in": usage and f"{usage.total - usage.output_tokens:,}",
        "Of those cached": usage and usage.cache_read_tokens and f"{usage.cache_read_tokens:,}",
        "Tokens out": usage and f"{usage.output_tokens:,}",
        "Cost": None if trial.cost_usd is None else words.money(trial.cost_usd),
        "Earlier attempts": trial.retried_cost_usd and words.money(trial.retried_cost_usd),
        "Judge": trial.judge_cost_usd and words.money(trial.judge_cost_usd),
    }
    return {label: str(figure) for label, figure in figures.items() if figure}


def _notices(trial: TrialResult) -> Iterator[tuple[str, str]]:
    if trial.instead:
        yield "Instead", trial.instead
    for failure in trial.retried:
        yield "Retried after", f"{failure.kind}: {failure.message}"
    if trial.refused_hosts:
        yield "Refused hosts", ", ".join(trial.refused_hosts)
    if trial.denied_tools:
        yield "Denied tools", ", ".join(trial.denied_tools)
    for warning in trial.warnings:
        yield "Warning", warning


def _origin(trial: TrialResult, loaded: Loaded) -> dict[str, str]:
    rows = {
        "Model": trial.model,
        "Trace source": trial.source,
        "Confidence": trial.confidence,
        "Session": trial.session_id,
        "Ended": trial.termination,
        "Skills fired": ", ".join(trial.skills_fired),
        "Skills loaded": ", ".join(loaded.skills),
        "Plugins": ", ".join(loaded.plugins),
        "MCP servers": ", ".join(f"{name} ({state})" for name, state in loaded.mcp_servers.items()),
        "Folder": trial.dir,
    }
    return {label: excerpt(text, 1_000) for label, text in rows.items() if text}


def _artifacts(
    artifacts: Iterable[Artifact], stored: StoredTrial, gallery: Gallery, room: int, limit: int
) -> Iterator[ArtifactView]:
    for artifact in artifacts:
        kept = artifact.change != "deleted" and not artifact.not_kept
        path = stored.file(f"artifacts/{artifact.path}") if kept else None
        note = f"Not kept: {artifact.not_kept}" if artifact.not_kept else None
        diff = text = image = None
        if kept and path is None:
            note = "Missing from the run folder"
        if path and path.suffix.lower() in _IMAGE_TYPES:
            image = gallery.add(path, stored.link(path))
        elif artifact.diff and room > 0:
            diff = excerpt(artifact.diff, limit)
        elif path and room > 0:
            text = _start_of(path, limit, artifact.size)
        room -= len(diff or text or "")
        yield ArtifactView(
            path=printable(artifact.path),
            change=artifact.change,
            size=artifact.size,
            note=note,
            link=stored.link(path) if path and _SAFE_TO_OPEN.search(path.name) else None,
            diff=diff,
            text=text,
            image=image,
        )


def _start_of(path: Path, limit: int, size: int) -> str | None:
    """None for a file that is not text."""
    data = _read(path, limit)
    if b"\0" in data:
        return None
    cut = f"\n[… {counted(size - limit, 'byte')} cut …]" if size > limit else ""
    return printable(data.decode(errors="replace")) + cut


def _read(path: Path, limit: int) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(limit)
    except OSError:
        return b""
