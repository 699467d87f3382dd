"""Suites that skill authors published, with the counts that their index gives."""

import csv

import pytest

from runner.errors import SuiteError
from runner.suite.load import load_suite
from runner.suite.model import Kind
from tests.support import REAL_SUITES, needs_real_suites

pytestmark = needs_real_suites

KINDS = {
    "task": {Kind.TASK, Kind.TRIGGER},
    "trigger": {Kind.TRIGGER, Kind.TASK},
    "plugin-eval": {Kind.TASK},
    "webmcp": {Kind.BROWSER},
    "external-host": {Kind.DESKTOP, Kind.MCP_DIRECT, Kind.MCP_HOST},
}
REFUSED = {
    "csv-analyzer.EVAL.yaml": "promptfoo",
    "multi-provider-skill-use.EVAL.yaml": "promptfoo",
    "mcore-create-issue/evals/evals.json": "has no cases",
    "bmad-testarch-trace/evals.json": "'mustLoad'",
    "blocked-propagation/case.yaml": "a grader needs frontmatter",
    "angular-modern/eval.yaml": "'deterministic'",
}


def indexed():
    index = REAL_SUITES / "INDEX.tsv"
    lines = index.read_text("utf-8").splitlines() if index.exists() else []
    return list(csv.DictReader(lines, delimiter="\t"))


@pytest.mark.parametrize("row", indexed(), ids=lambda row: row["path"])
def test_each_loads_whole_or_is_refused_by_name(row):
    path = REAL_SUITES / row["path"]
    if said := next((said for end, said in REFUSED.items() if row["path"].endswith(end)), None):
        assert row["expect"] != "read"
        with pytest.raises(SuiteError, match=said):
            load_suite(path)
        return
    assert row["expect"] != "refuse"
    cases = load_suite(path).cases
    assert len(cases) == len({case.id for case in cases}) == int(row["cases"])
    assert {case.kind for case in cases} <= KINDS[row["kind"]]
    assert all(case.checks or case.kind is Kind.TRIGGER for case in cases)
    if row["should_trigger"]:
        assert sum(case.should_trigger for case in cases) == int(row["should_trigger"])
