"""The `command` check: runs a suite's script in the workspace, as a grader of the trial."""

import json

from runner.grading.checks.files import workspace_of
from runner.grading.checks.outcome import CheckOutcome
from runner.grading.checks.script_verdict import (
    SCORE_FILE,
    ScriptVerdict,
    printed_verdict,
    written_verdict,
)
from runner.suite.checks import Command
from runner.trace import AssistantEvent, UserEvent
from runner.trial import Attempt, ScriptInput, Trial

ANSWER_FILE = "EVALRUN_ANSWER_FILE"
TRACE_FILE = "EVALRUN_TRACE_FILE"
OUTPUT_SHOWN = 2000
# The shell's own codes for a program that could not be started prove nothing absent.
NOT_STARTED = (126, 127)


def command(check: Command, trial: Trial, attempt: Attempt) -> CheckOutcome:
    """It holds where the script exits 0, and neither writes nor prints a failing verdict."""
    result = workspace_of(attempt).run(check.script, _given(trial, attempt))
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
        said = "a pass" if verdict.passed else "a failure"
        said += "" if verdict.score is None else f", with a score of {verdict.score:.3g}"
        evidence += f" and {how} {said}" + (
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


def _given(trial: Trial, attempt: Attempt) -> ScriptInput:
    """Standard input has the keys that AgentV gives its graders, so that those run unchanged."""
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
