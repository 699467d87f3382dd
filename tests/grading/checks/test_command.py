"""Scripts as graders: what they are given, and what is made of what they write and print."""

import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from runner.grading.checks.command import SCORE_FILE, printed_verdict
from runner.grading.checks.outcome import CannotTell
from runner.scripted.script import call
from runner.suite import checks
from runner.trial import ScriptResult
from tests.grading.build import verdict


class Ran:
    """A workspace in which every script has this result."""

    def __init__(self, stdout="", code=0, wrote=None):
        stdout = stdout if isinstance(stdout, str) else json.dumps(stdout, indent=2)
        files = {} if wrote is None else {SCORE_FILE: wrote.encode()}
        self.run = lambda *_: ScriptResult(code, stdout, stdout, files)


def outcome(*, negate=False, **result):
    check = checks.Command(script=checks.Script(text="grade"), negate=negate)
    found = verdict(check, files=Ran(**result))
    return found.status, found.score


@pytest.mark.parametrize(
    ("result", "expected"),
    [
        ({"wrote": '{"score": 0.25}'}, ("failed", 0.25)),
        ({"wrote": '{"score": 0.25}', "code": 1}, ("failed", 0.25)),
        ({"wrote": '{"score": 0.25}', "negate": True}, ("passed", 1)),
        ({"wrote": "1\n"}, ("passed", 1)),
        ({"wrote": '{"score": 1}', "code": 1}, ("failed", 0)),
        ({"wrote": '{"score": 1, "passed": false}'}, ("failed", 0)),
        ({"wrote": '{"score": 1}', "stdout": {"ok": False}}, ("passed", 1)),
    ],
)
def test_a_written_score(result, expected):
    assert outcome(**result) == expected


@pytest.mark.parametrize("text", ["", "good", "{}", '{"score": 25}', "NaN", "-1", "true", '"1"'])
def test_a_score_file_with_no_score_is_an_error(text):
    assert outcome(wrote=text) == outcome(wrote=text, negate=True) == ("error", None)


@pytest.mark.parametrize(
    ("stdout", "expected"),
    [
        ({"pass": False}, ("failed", 0)),
        ({"pass": True, "score": 0.8}, ("passed", 0.8)),
        ({"passed": False, "score": 1}, ("failed", 0)),
        ({"success": True, "passed": "false"}, ("failed", 0)),
        ({"score": 0.5, "details": "1/2"}, ("failed", 0.5)),
        ({"score": "0.50"}, ("failed", 0.5)),
        ({"score": 3, "max_score": 4}, ("failed", 0.75)),
        ('{"score":.50,"details":"1/2"}', ("failed", 0.5)),
        ('{\n  "reason": "no "x"",\n  "passed": false,\n}', ("failed", 0)),
        ("{'passed': False}", ("failed", 0)),
        ("{'passed': True, 'score': 1.0}", ("passed", 1)),
        ({"score": None}, ("error", None)),
        ({"score": 85}, ("error", None)),
        ({"score": 85, "verdict": "PASS"}, ("passed", 1)),
        ({"status": "FAIL"}, ("failed", 0)),
        ({"passed": 3, "total": 4}, ("failed", 0.75)),
        ({"summary": {"passed": 3, "failed": 1}}, ("failed", 0)),
        ({"summary": {"passed": 3, "failed": 0}}, ("passed", 1)),
        ({"expectations": [{"passed": True}, {"passed": False}]}, ("failed", 0)),
        ([{"text": "a", "passed": False}], ("failed", 0)),
        ('[info] start\n{"passed": false}\n{"passed": true}\nDone.', ("failed", 0)),
        ('{"passed": false}\nResult: {"score": 0.5}', ("failed", 0.5)),
        ({"name": "shop", "status": 404, "items": [{"score": 7}]}, ("passed", 1)),
        ("0 failed, all fine", ("passed", 1)),
    ],
)
def test_a_printed_verdict(stdout, expected):
    assert outcome(stdout=stdout) == expected


def test_the_evidence_names_the_checks_that_failed():
    parts = [{"name": "header", "passed": True}, {"name": "total", "passed": False, "message": "9"}]
    ran = Ran({"score": 0.5, "details": "1/2 passed", "checks": parts})
    assert verdict(checks.Command(script=checks.Script(text="x")), files=ran).evidence.startswith(
        "It exited with 0 and printed a failure, with a score of 0.5: 1/2 passed; total: 9.\n"
    )


KEYS = st.sampled_from(["score", "max_score", "passed", "total", "checks", "status", "reason"])
LEAVES = st.none() | st.booleans() | st.integers() | st.floats() | st.sampled_from(["fail", "1"])


@given(st.recursive(LEAVES, lambda inner: st.lists(inner) | st.dictionaries(KEYS, inner)))
def test_any_json_gives_a_score_in_range_or_an_error(value):
    try:
        found = printed_verdict(json.dumps(value))
    except CannotTell:
        return
    assert found is None or found.score is None or 0 <= found.score <= 1


GRADER = """#!/usr/bin/env python3
import json, os, sys
answer = open(os.environ["EVALRUN_ANSWER_FILE"], encoding="utf-8").read()
tools = [json.loads(line).get("tool") for line in open(os.environ["EVALRUN_TRACE_FILE"])]
given = json.load(sys.stdin)
reason = f"{answer}|{given['output']}|{given['input'][0]['content']}|{'Bash' in tools}"
json.dump({"score": 0.25, "reason": reason}, open(os.environ["EVALRUN_SCORE_FILE"], "w"))
"""


def test_a_script_is_given_the_answer_and_the_trace(mode, model, run_suite):
    model(call("Bash", command="true"), "$(déjà) vu")
    long_failure = 'python3 -c \'print("{\\"pass\\": false,", " " * 50000, "\\"a\\": 1}")\''
    commands = [GRADER, 'test ! -e "$EVALRUN_SCORE_FILE"', long_failure]
    trial = run_suite(
        mode, {"checks": [{"command": it} for it in commands]}, "--allow-scripts"
    ).trial
    assert [check["score"] for check in trial["checks"]] == [0.25, 1, 0]
    assert "$(déjà) vu|$(déjà) vu|Go.|True" in trial["checks"][0]["evidence"]
