"""metadata.json: a trial as viewers of agent trajectories read it."""

from collections import Counter
from datetime import datetime, timedelta
from typing import Any

from runner.errors import FailureKind
from runner.results.trial import Grade, Status, TrialResult
from runner.trace import ToolResult, Trace

_SOURCES = {
    FailureKind.SETUP_FAILED: "setup",
    FailureKind.MISSING_FIXTURE: "setup",
    FailureKind.INVALID_CASE: "setup",
    FailureKind.UNKNOWN_SKILL: "setup",
    FailureKind.APP_UNAVAILABLE: "surface",
    FailureKind.SURFACE_FAILED: "surface",
    FailureKind.NO_TOOLS: "surface",
    FailureKind.GRADING_FAILED: "grader",
}


def metadata(
    result: TrialResult, grade: Grade, prompt: str, trace: Trace, suite: str
) -> dict[str, Any]:
    started = result.started_at
    ended = started and _ended(started + timedelta(seconds=result.duration_s), trace)
    steps = [event for event in trace.events if isinstance(event, ToolResult)]
    errors = [("grader", check.evidence) for check in result.checks if check.status is Status.ERROR]
    if result.error and result.failure_kind and ("grader", result.error) not in errors:
        errors.insert(0, (_SOURCES.get(result.failure_kind, "agent_execution"), result.error))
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
    """A trial's duration leaves out its set-up, so its last event may come later."""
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
