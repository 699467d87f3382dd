"""What a verifier's files and output are taken to mean."""

import json
from types import SimpleNamespace

import pytest

from runner.grading.checks.outcome import CannotTell
from runner.grading.checks.verifier import verifier
from runner.suite.checks import Script, Verifier
from runner.trial import ScriptResult


def outcome(files, printed="", exit_code=0):
    result = ScriptResult(exit_code, printed, files={k: v.encode() for k, v in files.items()})
    attempt = SimpleNamespace(workspace=SimpleNamespace(run=lambda *_: result))
    return verifier(Verifier(script=Script(text="")), attempt)


@pytest.mark.parametrize(
    ("files", "reward"),
    [
        ({"reward.txt": "1\n"}, 1),
        ({"reward.txt": ".75"}, 0.75),
        ({"reward.txt": "0", "reward.json": '{"reward": 1.0, "speed": 0.2}'}, 1),
        ({"reward.json": '{"accuracy": 0.5}'}, 0.5),
    ],
)
@pytest.mark.parametrize("exit_code", [0, 1])
def test_the_reward_decides_and_the_exit_code_does_not(files, reward, exit_code):
    found = outcome(files, exit_code=exit_code)
    assert (found.score, found.holds) == (reward, reward == 1)


@pytest.mark.parametrize("text", ["", "nan", "inf", "2", "-1", "ok", '{"a": 1, "b": 0}', "[1]"])
@pytest.mark.parametrize("name", ["reward.txt", "reward.json", "other.txt"])
def test_an_unreadable_reward_is_an_error(name, text):
    with pytest.raises(CannotTell, match="reward"):
        outcome({name: text})


def test_a_zero_from_tests_that_never_ran_is_an_error():
    printed = "ERROR: No matching distribution found for pytest\ntest.sh: pytest: command not found"
    with pytest.raises(CannotTell, match="No matching distribution"):
        outcome({"reward.txt": "0"}, printed)
    assert outcome({"reward.txt": "0"}, f"{printed}\n=== 2 failed in 0.1s ===").score == 0
    assert outcome({"reward.txt": "0"}, "There is no report.csv").score == 0


def test_single_tests_are_shown_with_the_failures_first():
    trace = "def test_b():\n>   assert 41 == 42\nE   assert 41 == 42"
    tests = [{"name": "a", "status": "passed"}, {"name": "b", "status": "failed", "trace": trace}]
    found = outcome({"reward.txt": "0", "ctrf.json": json.dumps({"results": {"tests": tests}})})
    assert found.evidence.splitlines() == [
        "The reward is 0. 1 of 2 tests passed.",
        "failed: b: assert 41 == 42",
        "passed: a",
    ]
    assert outcome({"reward.txt": "1", "ctrf.json": "{"}).holds
