"""Trials, traces and runs for the tests of grading."""

from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path

from runner.catalog.skill import Skill
from runner.grading.analysis.summary import summarise
from runner.grading.grade import grade
from runner.results.run import ArmInfo, RunResult, Setup
from runner.results.trial import Status, TrialResult
from runner.suite.model import Case, Kind
from runner.trace import Source, ToolCall, Trace
from runner.trial import Arm, Attempt, ScriptResult, Trial

LETTERS = {status.value[0].upper(): status for status in Status}
ONE_ARM = (ArmInfo(name="default", skills=("notes",)),)


def skill(name, folder=None):
    return Skill(path=Path(name), name=name, folder=folder or name)


WITH_SKILL = Arm(skills=(skill("notes"),), subject="notes")


@dataclass
class Files:
    """A workspace. Its scripts are `exit N` and `rm PATH`."""

    files: dict = field(default_factory=dict)

    def paths(self):
        return list(self.files)

    def read(self, path):
        content = self.files.get(path)
        return content.encode() if isinstance(content, str) else content

    def run(self, script, given):
        verb, operand = script.text.split()
        if verb == "rm":
            del self.files[operand]
        return ScriptResult(int(operand) if verb == "exit" else 0, f"ran {script.text}")


def calls(*specs):
    """Each is a tool's name, or its name and input."""
    pairs = [(spec, {}) if isinstance(spec, str) else spec for spec in specs]
    return tuple(
        ToolCall(tool=tool, tool_call_id=str(number), params=params)
        for number, (tool, params) in enumerate(pairs)
    )


def attempt(answer="", *, files=None, artifacts=(), folder=None, **trace):
    workspace = Files(files) if isinstance(files, dict) else files
    trace = Trace(**{"source": Source.STDOUT, "final_answer": answer, **trace})
    return Attempt(trace, folder or Path.cwd(), tuple(artifacts), workspace)


def task(*checks, arm=WITH_SKILL, **fields):
    return Trial(case=Case(id="a", prompt="Write it.", checks=checks, **fields), arm=arm)


def verdict(check, *args, **kwargs):
    return grade(task(check), attempt(*args, **kwargs)).checks[0]


def case(name="a", should_trigger=None, **fields):
    kind = Kind.TASK if should_trigger is None else Kind.TRIGGER
    return Case(
        **{"id": name, "prompt": name, "kind": kind, **fields}, should_trigger=should_trigger
    )


def trials(of, letters, arm="default", **fields):
    """A trial for each letter: Passed, Failed, Error, Ungraded or Skipped."""
    results = []
    for index, status in enumerate(map(LETTERS.get, letters), 1):
        passed = status is Status.PASSED
        found = {"score": float(passed)} if status.measured else {}
        if status.measured and of.should_trigger is not None:
            found["fired"] = passed == of.should_trigger
        place = {"case_id": of.id, "arm": arm, "index": index, "dir": f"{of.id}/{arm}-{index}"}
        results.append(TrialResult(**place, status=status, **(found | fields)))
    return results


def heading(**fields):
    fields = {"arms": ONE_ARM, "setup": Setup(host="claude-code", isolation="docker"), **fields}
    started = datetime(2026, 1, 1, tzinfo=UTC)
    return RunResult(
        run_id="r", run_dir="r", isolation="docker", suite="s", started_at=started, **fields
    )


def run_of(*rows, **fields):
    """A summarised run. A row is a task's letters, or a case and its letters."""
    pairs = [(case(f"c{n}"), row) if isinstance(row, str) else row for n, row in enumerate(rows)]
    results = [trial for of, letters in pairs for trial in trials(of, letters)]
    return summarise(heading(**fields), [of for of, _ in pairs], results)
