"""One trial's folder."""

import re
import shutil
import zlib
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import orjson
from pydantic import TypeAdapter, ValidationError

from runner.results.trial import Grade, Metrics, Status, TrialResult
from runner.store.files import read_record, unreadable, write_record, write_whole
from runner.store.metadata import metadata
from runner.trace import Event, Trace
from runner.trial import Attempt, Trial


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
    path: Path

    def clear(self) -> None:
        """Empty it for an attempt. An earlier attempt's result stands until it is replaced."""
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
        self._write_json("metadata.json", metadata(result, grade, prompt, trace, suite))
        # Last, because its presence is what marks the trial as finished.
        write_record(self.path / "result.json", result)

    def _write_json(self, name: str, value: dict[str, Any]) -> None:
        options = orjson.OPT_INDENT_2 | orjson.OPT_APPEND_NEWLINE
        write_whole(self.path / name, orjson.dumps(value, option=options))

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
    """With `expectations` and `summary` as skill-creator's viewer reads them."""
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
