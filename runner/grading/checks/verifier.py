"""The `verifier` check: runs a Harbor task's tests, and reads the reward that they write."""

import json
import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from runner.errors import FailureKind, TrialError
from runner.grading.checks.command import OUTPUT_SHOWN
from runner.grading.checks.files import workspace_of
from runner.grading.checks.outcome import CannotTell, CheckOutcome, quoted
from runner.results.trial import SingleTest
from runner.stats.samples import reaches
from runner.suite.checks import Verifier
from runner.text import counted, one_line
from runner.trial import Attempt, ScriptInput, ScriptResult

RESULTS_FOLDER = "/logs/verifier"
_REPORTS = ("ctrf.json", "ctrf-report.json")
_WANTED = ScriptInput(
    outputs=("reward.json", "reward.txt", *_REPORTS), results_folder=RESULTS_FOLDER
)
_TESTS_SHOWN = 50

# Nearly every verifier installs its test runner first, and writes 0 if that fails.
_COULD_NOT_RUN = re.compile(
    r"\b(?:pytest|uvx?|pip3?|python3?|curl|npx|npm): (?:command )?not found"
    r"|No module named '?pytest|unrecognized arguments: --ctrf|No matching distribution found"
    r"|Temporary failure (?:resolving|in name resolution)|Could not resolve host"
    r"|Failed to (?:fetch|download)"
)
_TESTS_RAN = re.compile(r"\b\d+ (?:passed|failed)\b|^Ran \d+ tests?", re.MULTILINE)


def verifier(check: Verifier, attempt: Attempt) -> CheckOutcome:
    """The script's exit code is not looked at, since most exit 0 whatever they find."""
    try:
        result = workspace_of(attempt).run(check.script, _WANTED)
    except TrialError as error:
        if error.kind is not FailureKind.TIMEOUT:
            raise
        late = f"The verifier was still running after {check.script.timeout:g} s."
        raise CannotTell(late, fix="Raise `verifier.timeout_sec`.") from None
    output, tests = result.output.strip()[-OUTPUT_SHOWN:], _tests(result.files)
    reward = _reward(result.files, output)
    if not reward and not tests and (cause := _why_no_test_ran(result)):
        raise CannotTell(
            f"The verifier could not run its tests, so its reward of 0 says nothing: {cause}.",
            fix="Check its network, and what it needs of the image.",
        )
    passed = reaches(reward, 1)
    summary, details = f"The reward is {reward:g}.", [] if passed else [output]
    if tests:
        good = sum(test.status == "passed" for test in tests)
        summary += f" {good:,} of {counted(len(tests), 'test')} passed."
        details = [_line(it) for it in sorted(tests, key=_failures_first)[:_TESTS_SHOWN]]
    evidence = "\n".join([f"{summary} {result.note}".strip(), *details]).strip()
    return CheckOutcome(passed, evidence, score=reward, tests=tests)


def _reward(files: Mapping[str, bytes], output: str) -> float:
    name = next((it for it in ("reward.json", "reward.txt") if it in files), None)
    if name is None:
        raise CannotTell(
            f"The verifier wrote neither reward.txt nor reward.json in {RESULTS_FOLDER}. "
            f"{output[-600:]}".strip()
        )
    text = files[name].decode("utf-8-sig", errors="replace")
    with suppress(ValueError, TypeError, KeyError, OverflowError, RecursionError):
        value = json.loads(text) if name.endswith(".json") else text
        if isinstance(value, dict):
            value = next(iter(value.values())) if len(value) == 1 else value["reward"]
        if 0 <= (reward := float(value)) <= 1:
            return reward
    raise CannotTell(
        f"The verifier wrote {quoted(text)} to {name}, which is no reward from 0 to 1.",
        fix='Write one number, or JSON such as {"reward": 0.5}.',
    )


def _why_no_test_ran(result: ScriptResult) -> str | None:
    printed = f"{result.stdout}\n{result.output}"
    causes = [line for line in printed.splitlines() if _COULD_NOT_RUN.search(line)]
    return quoted(causes[0], 300) if causes and not _TESTS_RAN.search(printed) else None


def _tests(files: Mapping[str, bytes]) -> tuple[SingleTest, ...]:
    """Read a report in the Common Test Report Format. The reward stands without one."""
    for name in _REPORTS:
        with suppress(ValueError, TypeError, KeyError, AttributeError, RecursionError):
            return tuple(map(_test, json.loads(files[name])["results"]["tests"]))
    return ()


def _test(entry: dict[str, Any]) -> SingleTest:
    # pytest's plugin puts a stock phrase in `message`, and the assertion in `trace`.
    raised = re.search(r"(?m)^E +(\S.*)", str(entry.get("trace") or ""))
    message = raised[1] if raised else str(entry.get("message") or "")
    return SingleTest(
        name=one_line(str(entry["name"]), 200),
        status=one_line(str(entry["status"]), 20),
        message=one_line(message, 200),
    )


def _failures_first(test: SingleTest) -> bool:
    return test.status == "passed"


def _line(test: SingleTest) -> str:
    return ": ".join(filter(None, (test.status, test.name, test.message)))
