"""benchmark.json, as skill-creator's viewer reads it.

That viewer shows a missing rate as 0%, so trials that were not measured are left out and counted
in the notes. It takes the first configuration for the one under test, so that one comes first.
"""

from collections import Counter
from collections.abc import Sequence
from statistics import fmean, stdev
from typing import Any

import orjson

from runner.report import formatting
from runner.report.trial_files import StoredTrial
from runner.results.run import CaseResult, RunResult
from runner.results.trial import Status, TrialResult, Verdict
from runner.store.run_folder import RunFolder
from runner.text import counted

_DELTA_FORMATS = {"pass_rate": "+.2f", "time_seconds": "+.1f", "tokens": "+.0f"}


def render_benchmark(folder: RunFolder, result: RunResult) -> bytes:
    eval_ids = _eval_ids(result.cases)
    arms = [arm.name for arm in sorted(result.arms, key=lambda arm: arm.reference)]
    runs = [
        _run(eval_ids[case.id], trial, folder, comparing=len(arms) > 1)
        for case in result.cases
        for trial in case.trials
        if trial.status.measured
    ]
    trials = list(formatting.all_trials(result))
    notes = formatting.caveats(result)
    if left_out := len(trials) - len(runs):
        notes.append(f"Left out because not measured: {counted(left_out, 'trial')}.")
    repeats = Counter((trial.case_id, trial.arm) for trial in trials)
    skills = dict.fromkeys(skill for arm in result.arms for skill in arm.skills)
    benchmark = {
        "metadata": {
            "skill_name": ", ".join(skills) or result.suite,
            "executor_model": formatting.provenance(result).get("Model"),
            "timestamp": result.started_at,
            "evals_run": list(eval_ids.values()),
            "runs_per_configuration": max(repeats.values(), default=0),
        },
        "runs": runs,
        "run_summary": _summary(runs, arms),
        "notes": notes,
    }
    return orjson.dumps(benchmark, option=orjson.OPT_INDENT_2 | orjson.OPT_APPEND_NEWLINE)


def _eval_ids(cases: Sequence[CaseResult]) -> dict[str, int]:
    """The viewer needs numbers: the suite's own where it has them, else each case's place."""
    own = {case.id: int(case.id) for case in cases if case.id.isdecimal() and len(case.id) < 16}
    if len(set(own.values())) == len(cases):
        return own
    return {case.id: place for place, case in enumerate(cases, 1)}


def _run(eval_id: int, trial: TrialResult, folder: RunFolder, *, comparing: bool) -> dict[str, Any]:
    metrics = StoredTrial(folder, trial).metrics()
    checks = _counted_checks(trial, comparing=comparing)
    passed = sum(check.status is Status.PASSED for check in checks)
    pass_rate = round(passed / len(checks), 4) if checks else int(trial.status is Status.PASSED)
    return {
        "eval_id": eval_id,
        "eval_name": trial.case_id,
        "configuration": trial.arm,
        "run_number": trial.index,
        "result": {
            "pass_rate": pass_rate,
            "passed": passed,
            "failed": len(checks) - passed,
            "total": len(checks),
            "time_seconds": round(trial.duration_s, 3),
            "tokens": trial.usage.total if trial.usage else None,
            "tool_calls": sum(metrics.tool_calls.values()) if metrics else None,
            "errors": len(trial.retried),
        },
        "expectations": [
            {
                "text": check.text,
                "passed": check.status is Status.PASSED,
                "evidence": check.evidence,
            }
            for check in checks
        ],
        "notes": trial.warnings,
    }


def _counted_checks(trial: TrialResult, *, comparing: bool) -> list[Verdict]:
    """Return the measured checks. Comparisons drop skill-only ones, which would favour its arm."""
    return [
        check
        for check in trial.checks
        if check.status.measured and not (comparing and check.skill_arm_only)
    ]


def _summary(runs: list[dict[str, Any]], arms: list[str]) -> dict[str, Any]:
    summary: dict[str, Any] = {}
    for arm in dict.fromkeys([*arms, *(run["configuration"] for run in runs)]):
        if outcomes := [run["result"] for run in runs if run["configuration"] == arm]:
            summary[arm] = {
                figure: _spread(values)
                for figure in _DELTA_FORMATS
                if (values := [v for one in outcomes if (v := one[figure]) is not None])
            }
    if len(summary) > 1:
        first, second, *_ = summary.values()
        summary["delta"] = {
            figure: format(first[figure]["mean"] - second[figure]["mean"], style)
            for figure, style in _DELTA_FORMATS.items()
            if figure in first and figure in second
        }
    return summary


def _spread(values: list[float]) -> dict[str, float]:
    figures = {
        "mean": fmean(values),
        "stddev": stdev(values) if len(values) > 1 else 0.0,
        "min": min(values),
        "max": max(values),
    }
    return {name: round(figure, 4) for name, figure in figures.items()}
