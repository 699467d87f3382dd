"""The `command` check: runs a grader script, and reads its score file or the JSON it prints."""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, TypeGuard

from runner.grading.checks.files import workspace_of
from runner.grading.checks.outcome import CannotTell, CheckOutcome, quoted
from runner.stats.samples import reaches
from runner.suite.checks import Command
from runner.text import one_line
from runner.trace import AssistantEvent, UserEvent
from runner.trial import Attempt, ScriptInput, Trial

ANSWER_FILE = "EVALRUN_ANSWER_FILE"
TRACE_FILE = "EVALRUN_TRACE_FILE"
OUTPUT_SHOWN = 2000
# The shell's own codes for a program that could not be started prove nothing absent.
NOT_STARTED = (126, 127)
SCORE_FILE = "EVALRUN_SCORE_FILE"

# The keys that graders written for other tools use.
_FLAGS = ("pass", "passed", "pass_", "all_passed", "success", "ok", "valid")
_WORDS = ("verdict", "status", "result", "outcome")
_SCORES = ("score", "reward", "pass_rate")
_REASONS = ("reason", "reasoning", "details", "message", "feedback", "evidence", "error")
_NAMES = ("name", "text", "id")
_PARTS = ("checks", "assertions", "expectations", "results", "tests", "summary")
_FAILURES = ("failed", "failures", "misses")
_PASSES = {
    **dict.fromkeys(("pass", "passed", "success", "true"), True),
    **dict.fromkeys(("fail", "failed", "failure", "false"), False),
}
_JSON_START = re.compile(r"^[ \t]*(?=[{[])|(?<=: )(?=\{)", re.MULTILINE)
# Shell scripts put JSON together by hand and get it wrong, and others print a dict as it is.
_LOOSE_FAILURE = re.compile(
    r"""\{[^{}]{0,2000}?(?:\bpass(?:ed)?["']?\s*:\s*[Ff]alse"""
    r"""|\bscore["']?\s*:\s*(?P<score>0?\.\d+|0\b))"""
)
_MAX_TRIES = 2000
_MAX_DEPTH = 3


def command(check: Command, trial: Trial, attempt: Attempt) -> CheckOutcome:
    """Run the script. It passes if it exits 0 and neither writes nor prints a failing verdict."""
    result = workspace_of(attempt).run(check.script, _script_input(trial, attempt))
    succeeded, evidence = result.exit_code == 0, f"It exited with {result.exit_code}"
    verdict: ScriptVerdict | None
    if SCORE_FILE in result.files:
        verdict, how = written_verdict(result.files[SCORE_FILE]), "wrote"
    else:
        verdict, how = printed_verdict(result.stdout) if succeeded else None, "printed"
    score = None
    if verdict:
        holds = succeeded and verdict.passed
        # Full marks cannot stand beside a failure.
        score = verdict.score if holds or (verdict.score or 0) < 1 else None
        stated = "a pass" if verdict.passed else "a failure"
        stated += "" if verdict.score is None else f", with a score of {verdict.score:.3g}"
        evidence += f" and {how} {stated}" + (
            f": {verdict.reason.rstrip('.')}" * bool(verdict.reason)
        )
        succeeded = holds
    output = result.output.strip()
    if len(output) > OUTPUT_SHOWN:
        output = "…" + output[-OUTPUT_SHOWN:]
    return CheckOutcome(
        succeeded,
        f"{evidence}.\n{output}".strip(),
        score=score,
        fails_either_way=result.exit_code in NOT_STARTED,
    )


def _script_input(trial: Trial, attempt: Attempt) -> ScriptInput:
    """Build the script's input. Stdin has AgentV's keys, so that AgentV graders run unchanged."""
    case, trace = trial.case, attempt.trace
    answer = trace.final_answer or ""
    summary = {
        "output": answer,
        "input": [{"role": "user", "content": text} for text in (case.prompt, *case.followups)],
        "expected_output": [
            {"role": "assistant", "content": text} for text in filter(None, [case.expected_output])
        ],
        "messages": [
            {"role": event.type, "content": event.content}
            for event in trace.events
            if isinstance(event, UserEvent | AssistantEvent)
        ],
        "workspace_path": ".",
    }
    events = (json.dumps(it.model_dump(mode="json", exclude_none=True)) for it in trace.events)
    return ScriptInput(
        stdin=json.dumps(summary).encode() + b"\n",
        files={
            ANSWER_FILE: answer.encode(errors="replace"),
            TRACE_FILE: "".join(f"{line}\n" for line in events).encode(),
        },
        outputs=(SCORE_FILE,),
    )


@dataclass(frozen=True)
class ScriptVerdict:
    passed: bool
    score: float | None
    reason: str


def written_verdict(data: bytes) -> ScriptVerdict:
    """Parse the score file: `{"score": 0.25, "reason": "..."}`, or the number alone."""
    text = data.decode("utf-8-sig", errors="replace")
    try:
        value = json.loads(text)
    except (ValueError, RecursionError):
        value = None
    fields = value if isinstance(value, dict) else {"score": value}
    score = fields.get("score")
    if not _is_number(score) or not 0 <= score <= 1:
        raise CannotTell(
            f"The script wrote {quoted(text)} to ${SCORE_FILE}, which is no score from 0 to 1.",
            fix='Write JSON such as {"score": 0.25, "reason": "1 of 4 rows is right"}.',
        )
    return ScriptVerdict(reaches(score, 1) and _stated(fields) is not False, score, _why(fields))


def printed_verdict(stdout: str) -> ScriptVerdict | None:
    """The first failure among the JSON values that were printed, or else the last verdict."""
    verdicts = [verdict for value in _json_values(stdout) if (verdict := _verdict_of(value))]
    # A grader may print each of its checks, and then a score for them all.
    if verdicts and verdicts[-1].score is not None and not verdicts[-1].passed:
        return verdicts[-1]
    return next((it for it in verdicts if not it.passed), verdicts[-1] if verdicts else None)


def _json_values(text: str) -> Iterator[Any]:
    """Each object or list that starts a line, or follows a label such as `Result: `.

    Of an object that is not valid JSON, only a failure that it plainly states is kept.
    """
    decoder, position, misses = json.JSONDecoder(), 0, 0
    while misses < _MAX_TRIES and (start := _JSON_START.search(text, position)):
        try:
            value, position = decoder.raw_decode(text, start.end())
        except (ValueError, RecursionError):
            position, misses = start.end() + 1, misses + 1
            if found := _LOOSE_FAILURE.match(text, start.end()):
                yield {"score": float(found["score"])} if found["score"] else {"passed": False}
        else:
            yield value


def _verdict_of(value: Any, depth: int = 0) -> ScriptVerdict | None:
    """Read a verdict from an explicit pass or fail, else a score, else the checks listed."""
    fields = {"checks": value} if isinstance(value, list) else value
    if not isinstance(fields, dict) or depth > _MAX_DEPTH:
        return None
    parts = [verdict for part in _parts(fields) if (verdict := _verdict_of(part, depth + 1))]
    faults = [part.reason for part in parts if not part.passed]
    passed = _stated(fields)
    score = _score(fields, needed=passed is None and depth == 0)
    if passed is None and score is not None:
        passed = reaches(score, 1)
    counts = [fields[key] for key in _FAILURES if isinstance(fields.get(key), int | list)]
    if passed is None and (parts or counts):
        passed = not faults and not any(counts)
    if passed is None:
        return None
    return ScriptVerdict(passed, score, "; ".join(filter(None, (_why(fields), *faults[:5]))))


def _parts(fields: dict[str, Any]) -> Iterator[Any]:
    for key in (*_PARTS, "result"):
        held = fields.get(key)
        yield from held if isinstance(held, list) else [held]


def _stated(fields: dict[str, Any]) -> bool | None:
    """Return the explicit pass or fail, if any. If keys disagree, the failure wins."""
    stated = [fields[key] for key in (*_FLAGS, *_WORDS) if isinstance(fields.get(key), bool | str)]
    found = [_PASSES[word] for it in stated if (word := str(it).strip().lower()) in _PASSES]
    return all(found) if found else None


def _score(fields: dict[str, Any], *, needed: bool) -> float | None:
    """Return the score, from 0 to 1. An unreadable one raises CannotTell if it is `needed`."""
    score = next((fields[key] for key in _SCORES if fields.get(key) is not None), None)
    most = fields.get("max_score", 1)
    if score is None and _is_number(fields.get("passed")) and "total" in fields:
        score, most = fields["passed"], fields["total"]
    if isinstance(score, str) and re.fullmatch(r"\d*\.?\d+", score):
        score = float(score)
    if isinstance(score, bool):
        return float(score)
    if not _is_number(score) and not isinstance(fields.get("score", 0), str | None):
        return None
    if _is_number(score) and _is_number(most) and 0 <= score <= most and most:
        return float(score / most)
    if needed:
        raise CannotTell(
            f"The script printed a score of {one_line(str(score), 20)}, which is not from 0 to 1.",
            fix=f"Print `passed` or `max_score`, or write a score from 0 to 1 to ${SCORE_FILE}.",
        )
    return None


def _is_number(value: Any) -> TypeGuard[float]:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _why(fields: dict[str, Any]) -> str:
    name, reason = (
        next((fields[key] for key in keys if isinstance(fields.get(key), str)), "")
        for keys in (_NAMES, _REASONS)
    )
    return one_line(": ".join(filter(None, (name, reason))), 400)
