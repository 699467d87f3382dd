"""results.csv: one row per trial."""

import csv
import io
from collections.abc import Callable

from runner.report.formatting import excerpt
from runner.results.run import CaseResult, RunResult
from runner.results.trial import Status, TrialResult

CELL_LIMIT = 4_000

Cell = str | float | bool | None

_CASE_COLUMNS: dict[str, Callable[[CaseResult], Cell]] = {
    "case": lambda case: case.id,
    "case_status": lambda case: case.status,
    "kind": lambda case: case.kind,
    "tags": lambda case: "; ".join(case.tags),
    "prompt": lambda case: case.prompt,
    "should_trigger": lambda case: case.should_trigger,
}

_TRIAL_COLUMNS: dict[str, Callable[[TrialResult], Cell]] = {
    "arm": lambda trial: trial.arm,
    "trial": lambda trial: trial.index,
    "status": lambda trial: trial.status,
    "score": lambda trial: trial.score,
    "fired": lambda trial: trial.fired,
    "skills_fired": lambda trial: "; ".join(trial.skills_fired),
    "failed_checks": lambda trial: "; ".join(
        check.text for check in trial.checks if check.status is Status.FAILED
    ),
    "failure_kind": lambda trial: trial.failure_kind,
    "error": lambda trial: trial.error,
    "duration_s": lambda trial: trial.duration_s,
    "turns": lambda trial: trial.turns,
    "input_tokens": lambda trial: trial.usage.input_tokens if trial.usage else None,
    "output_tokens": lambda trial: trial.usage.output_tokens if trial.usage else None,
    "cache_read_tokens": lambda trial: trial.usage.cache_read_tokens if trial.usage else None,
    "cache_creation_tokens": lambda trial: (
        trial.usage.cache_creation_tokens if trial.usage else None
    ),
    "cost_usd": lambda trial: trial.cost_usd,
    "judge_cost_usd": lambda trial: trial.judge_cost_usd,
    "model": lambda trial: trial.model,
    "dir": lambda trial: trial.dir,
    "user_cost_usd": lambda trial: trial.user_cost_usd,
    "reused_from": lambda trial: trial.reused_from,
}

# What starts a formula, also in the full-width forms that some locales take for it.
_FORMULA_STARTS = (*"=+-@", *"\uff1d\uff0b\uff0d\uff20")


def render_csv(result: RunResult) -> bytes:
    """Render the CSV with a byte-order mark, which Excel needs in order to read UTF-8."""
    sheet = io.StringIO()
    rows = csv.writer(sheet, quoting=csv.QUOTE_ALL)
    rows.writerow([*_CASE_COLUMNS, *_TRIAL_COLUMNS])
    for case in result.cases:
        about_case = [_cell(column(case)) for column in _CASE_COLUMNS.values()]
        for trial in case.trials:
            rows.writerow(about_case + [_cell(column(trial)) for column in _TRIAL_COLUMNS.values()])
        if not case.trials:
            rows.writerow(about_case + [""] * len(_TRIAL_COLUMNS))
    return sheet.getvalue().encode("utf-8-sig")


def _cell(value: Cell) -> str:
    match value:
        case None:
            return ""
        case bool():
            return str(value).lower()
        case str():
            text = excerpt(value, CELL_LIMIT)
            return f"'{text}" if text.lstrip().startswith(_FORMULA_STARTS) else text
        case _:
            return f"{value:.6f}".rstrip("0").rstrip(".")
