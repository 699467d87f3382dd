"""One trial's folder."""

import re
import shutil
import zlib
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cache
from pathlib import Path
from typing import Any

import orjson
from pydantic import TypeAdapter, ValidationError

from runner.errors import FailureKind
from runner.results.trial import Grade, Metrics, Status, TrialResult
from runner.store.files import read_record, unreadable, write_atomically, write_record
from runner.trace import Event, ToolResult, Trace
from runner.trial import Attempt, Trial

_ERROR_SOURCES = {
    FailureKind.SETUP_FAILED: "setup",
    FailureKind.MISSING_FIXTURE: "setup",
    FailureKind.INVALID_CASE: "setup",
    FailureKind.UNKNOWN_SKILL: "setup",
    FailureKind.APP_UNAVAILABLE: "surface",
    FailureKind.SURFACE_FAILED: "surface",
    FailureKind.NO_TOOLS: "surface",
    FailureKind.GRADING_FAILED: "grader",
}


def safe_name(text: str) -> str:
    """A folder name that no other text maps to, also where the file system ignores case."""
    slug = re.sub(r"[^a-z0-9_]+", "-", text.lower())[:60].strip("-")
    if slug and slug == text:
        return slug
    return f"{slug or 'case'}.{zlib.crc32(text.encode(errors='surrogatepass')):08x}"


def trial_dir(trial: Trial) -> str:
    """Where a trial is stored, relative to the run folder."""
    return f"trials/{safe_name(trial.case.id)}/{safe_name(trial.arm.name)}-{trial.index}"


@cache
def _events() -> TypeAdapter[Event]:
    return TypeAdapter(Event)


@dataclass(frozen=True)
class TrialFolder:
    """The folder that holds one trial's trace, metrics, artifacts and result."""

    path: Path

    def clear(self) -> None:
        """Empty the folder for a new attempt, keeping the old result.json until it is replaced."""
        self.path.mkdir(parents=True, exist_ok=True)
        for entry in self.path.iterdir():
            if entry.is_dir():
                shutil.rmtree(entry)
            elif entry.name != "result.json":
                entry.unlink()

    def write_attempt(self, attempt: Attempt, duration_s: float) -> None:
        trace = attempt.trace
        with (self.path / "messages.jsonl").open("wb") as messages:
            for event in trace.events:
                messages.write(event.model_dump_json(exclude_none=True).encode() + b"\n")
        write_record(self.path / "trace.json", trace.replace(events=()))
        metrics = Metrics(
            duration_s=duration_s,
            turns=trace.turns,
            usage=trace.usage,
            cost_usd=trace.cost_usd,
            tool_calls=Counter(call.tool for call in trace.tool_calls),
            loaded=trace.loaded,
            artifacts=attempt.artifacts,
            workspace=attempt.listing,
        )
        write_record(self.path / "metrics.json", metrics)
        (self.path / "transcript.jsonl").touch()
        (self.path / "artifacts").mkdir(exist_ok=True)

    def write_result(
        self, result: TrialResult, grade: Grade, prompt: str, trace: Trace, suite: str = ""
    ) -> None:
        self._write_json("grading.json", _grading(grade))
        self._write_json("metadata.json", _metadata(result, grade, prompt, trace, suite))
        # Last, because its presence is what marks the trial as finished.
        write_record(self.path / "result.json", result)

    def _write_json(self, name: str, value: dict[str, Any]) -> None:
        options = orjson.OPT_INDENT_2 | orjson.OPT_APPEND_NEWLINE
        write_atomically(self.path / name, orjson.dumps(value, option=options))

    def read_result(self) -> TrialResult | None:
        path = self.path / "result.json"
        return read_record(path, TrialResult) if path.exists() else None

    def read_metrics(self) -> Metrics:
        return read_record(self.path / "metrics.json", Metrics)

    def read_events(self) -> Iterator[Event]:
        path = self.path / "messages.jsonl"
        try:
            with path.open("rb") as messages:
                yield from map(_events().validate_json, messages)
        except (OSError, ValidationError) as error:
            raise unreadable(path, error) from error

    def read_trace(self) -> Trace:
        trace = read_record(self.path / "trace.json", Trace)
        return trace.replace(events=tuple(self.read_events()))


def _grading(grade: Grade) -> dict[str, Any]:
    """Build grading.json, with `expectations` and `summary` for skill-creator's viewer."""
    counts = Counter(verdict.status for verdict in grade.checks)
    measured = counts[Status.PASSED] + counts[Status.FAILED]
    return {
        **grade.model_dump(mode="json", exclude={"checks"}),
        "expectations": [
            {
                **verdict.model_dump(mode="json"),
                "passed": verdict.status is Status.PASSED if verdict.status.measured else None,
            }
            for verdict in grade.checks
        ],
        "summary": {
            "passed": counts[Status.PASSED],
            "failed": counts[Status.FAILED],
            "total": len(grade.checks),
            "pass_rate": counts[Status.PASSED] / measured if measured else None,
        },
    }


def _metadata(
    result: TrialResult, grade: Grade, prompt: str, trace: Trace, suite: str
) -> dict[str, Any]:
    """Build metadata.json: a trial in the form that viewers of agent trajectories read."""
    started = result.started_at
    ended = started and _ended(started + timedelta(seconds=result.duration_s), trace)
    steps = [event for event in trace.events if isinstance(event, ToolResult)]
    errors = [("grader", check.evidence) for check in result.checks if check.status is Status.ERROR]
    if result.error and result.failure_kind and ("grader", result.error) not in errors:
        errors.insert(0, (_ERROR_SOURCES.get(result.failure_kind, "agent_execution"), result.error))
    if trace.failure and trace.failure.kind is FailureKind.GAVE_UP:
        errors.insert(0, ("agent_execution", trace.failure.message))
    return {
        "query_id": result.case_id,
        "dataset": suite,
        "query": prompt,
        "started_at": started,
        "completed_at": ended,
        "total_duration_ms": started and ended and round((ended - started).total_seconds() * 1000),
        "total_steps": len(steps),
        "screenshot_count": sum(step.screenshot is not None for step in steps),
        "termination_reason": trace.termination,
        "final_answer": trace.final_answer,
        "errors": [
            {"source": source, "message": message, "timestamp": ended} for source, message in errors
        ],
        "warnings": [
            *(note.model_dump() for note in trace.warnings),
            *({"source": "grader", "message": note, "timestamp": ended} for note in grade.notes),
        ],
        "agent_config": trace.agent_config,
        "grader_results": _grader_results(result),
    }


def _ended(at_least: datetime, trace: Trace) -> datetime:
    """Return a trial's end. Its duration excludes set-up, so its last event may come later."""
    return max([at_least, *(event.timestamp for event in trace.events if event.timestamp.tzinfo)])


def _grader_results(result: TrialResult) -> dict[str, Any]:
    results, seen = {}, Counter[str]()
    for check in result.checks:
        if check.status.measured:
            seen[check.text] += 1
            name = check.text if seen[check.text] == 1 else f"{check.text} ({seen[check.text]})"
            passed = check.status is Status.PASSED
            results[name] = {"score": check.score, "pass": passed, "reasoning": check.evidence}
    return results
