"""Run folders for the tests, written by the same code that writes real ones."""

import struct
import zlib
from collections import Counter
from datetime import UTC, datetime, timedelta

from runner.errors import FailureKind
from runner.grading.analysis.summary import summarise
from runner.results.run import Gates, RunResult, Setup, SkillFile, SkillResult
from runner.results.trial import Artifact, Grade, Status, TrialResult, Verdict
from runner.store.run_folder import RunFolder
from runner.store.trial_folder import trial_dir
from runner.suite.model import Case, Kind
from runner.trace import (
    AssistantEvent,
    Delegation,
    DelegationResult,
    Failure,
    Firing,
    Source,
    ToolCall,
    ToolResult,
    Trace,
    Usage,
    UserEvent,
)
from runner.trial import Arm, Attempt, Trial
from tests.support import write

SKILL = "release-notes"
START = datetime(2026, 1, 5, 9, 30, tzinfo=UTC)
WITH = Arm(name="with_skill", subject=SKILL)
WITHOUT = Arm(name="without_skill", subject=SKILL, reference=True)
HOSTILE = (
    "=1+1 </script><script>window.pwned=1</script><img src=x onerror='window.pwned=1'> <!-- ]]>"
    " [link](http://127.0.0.1:9/) ![i](x) | `code` **bold** [red]markup[/red] $data ${script}"
    " \x1b[31m \x1b]0;title\x07 \x00 \u202e \ufffe\n# heading\n::error::command"
)


def check(text, status, evidence="", **more):
    score = float(status == "passed") if Status(status).measured else None
    more = {"type": "contains", **more}
    return Verdict(text=text, status=status, score=score, evidence=evidence, **more)


def call(number, tool, params, result, executor=None, **more):
    ids = {"tool_call_id": f"call-{number}", "executor_id": executor}
    return [ToolCall(tool=tool, params=params, **ids), ToolResult(result=result, **ids, **more)]


def png(shade, width=64, height=40):
    def chunk(kind, data):
        return (
            struct.pack(">I", len(data)) + kind + data + struct.pack(">I", zlib.crc32(kind + data))
        )

    header = struct.pack(">IIBBBBB", width, height, 8, 0, 0, 0, 0)
    pixels = zlib.compress((b"\0" + bytes([shade]) * width) * height)
    parts = (chunk(b"IHDR", header), chunk(b"IDAT", pixels), chunk(b"IEND", b""))
    return b"\x89PNG\r\n\x1a\n" + b"".join(parts)


class Run:
    """Add trials, then `finish()` to get the RunResult; the folder is `folder`."""

    def __init__(self, out=None):
        self.folder = RunFolder.create(out)
        self.cases, self.arms, self.trials = {}, {}, []
        self._counts = Counter()

    def task(self, case_id, *checks, prompt="Write the notes", tags=(), **more):
        statuses = {verdict.status for verdict in checks}
        worst = (status for status in ("error", "failed", "ungraded") if status in statuses)
        case = Case(id=case_id, prompt=prompt, tags=tags)
        return self.trial(case, next(worst, "passed"), checks=checks, **more)

    def error(self, case_id, kind, message, prompt="Write the notes", **more):
        failure = Failure(kind=kind, message=message)
        return self.trial(Case(id=case_id, prompt=prompt), "error", failure=failure, **more)

    def query(self, case_id, prompt, should, *winners, skill=None):
        """Each winner is the skill that fired in one trial, or None."""
        skill = skill or (SKILL if should else None)
        case = Case(
            id=case_id, prompt=prompt, kind=Kind.TRIGGER, should_trigger=should, skill=skill
        )
        for winner in winners:
            fired = winner == (skill or SKILL)
            self.trial(
                case,
                "passed" if fired == should else "failed",
                events=call(1, "Skill", {"skill": winner}, "Launching") if winner else (),
                firings=[Firing(skill=winner, how="skill_call", tool_call_id="call-1")]
                if winner
                else (),
                fired=fired,
                instead=None if fired else f"used {winner}" if winner else "ran Bash: git log",
            )

    def trial(self, case, status, *, arm=WITH, checks=(), files=None, artifacts=(), **more):
        self.cases[case.id], self.arms[arm.name] = case, arm
        earlier = self._counts[case.id, arm.name]
        self._counts[case.id, arm.name] += 1
        relative = trial_dir(Trial(case=case, arm=arm, index=earlier + 1))
        trace = self._trace(case, more)
        scores = [verdict.score for verdict in checks if verdict.score is not None]
        score = sum(scores) / len(scores) if scores else float(status == "passed")
        facts = {
            "case_id": case.id,
            "arm": arm.name,
            "index": earlier + 1,
            "dir": relative,
            "status": status,
            "score": score if Status(status).measured else None,
        }
        if status != "skipped":
            facts |= {
                "checks": checks,
                "skills_fired": trace.skills_fired,
                "failure_kind": trace.failure and trace.failure.kind,
                "error": trace.failure and trace.failure.message,
                "started_at": START,
                "duration_s": 12.5,
                "turns": 3,
                "usage": Usage(input_tokens=900, output_tokens=100),
                "cost_usd": 0.02,
                "model": "claude-sonnet-5",
                "source": trace.source,
                "confidence": "high",
                "termination": trace.termination,
            }
        result = TrialResult(**facts | more)
        self.trials.append(result)
        if status != "skipped":
            stored = self.folder.trial(relative)
            stored.path.mkdir(parents=True)
            write(stored.path, files or {})
            stored.write_attempt(Attempt(trace, stored.path, tuple(artifacts)), result.duration_s)
            stored.write_result(result, Grade(status=status, checks=checks), case.prompt, trace)
        return result

    def _trace(self, case, more):
        fields = {
            name: more.pop(name) for name in ("firings", "denials", "failure") if name in more
        }
        answer = more.pop("answer", None if "failure" in fields else "Done.")
        events = [UserEvent(content=case.prompt), *more.pop("events", ())]
        events += [AssistantEvent(content=answer)] if answer else []
        timed = [
            event.replace(timestamp=START + timedelta(seconds=0.7 * place))
            for place, event in enumerate(events)
        ]
        return Trace(source=Source.STDOUT, events=timed, final_answer=answer, **fields)

    def finish(self, *, isolation="docker", suite=SKILL, gates=None, setup=None, **more):
        setup = {"host": "claude-code", "claude_version": "2.1.0", **(setup or {})}
        base = RunResult(
            run_id=self.folder.path.name,
            run_dir=str(self.folder.path),
            isolation=isolation,
            suite=suite,
            started_at=START,
            duration_s=75,
            setup=Setup(isolation=isolation, **setup),
            arms=[
                arm.info().replace(skills=() if arm.reference else (SKILL,))
                for arm in self.arms.values()
            ],
            gates=gates or Gates(),
            **more,
        )
        result = summarise(base, list(self.cases.values()), self.trials)
        self.folder.write_results(result)
        return result


def mixed_run(out=None):
    """A case of every status, and a trial with one of everything."""
    run = Run(out)
    run.task("tidy", check('contains "1.2"', "passed", "Found in the answer."), tags=("smoke",))
    events = [
        *call(1, "Skill", {"skill": SKILL}, "Launching skill: release-notes"),
        AssistantEvent(content="I'll have the history read first."),
        Delegation(executor_id="reader", instruction="List the commits since v1.1"),
        *call(2, "Bash", {"command": "git log v1.1.."}, "a1b2c3 Drop 3.9", "reader", screenshot=1),
        DelegationResult(executor_id="reader", summary="One commit.", status="done"),
        *call(3, "WebFetch", {"url": "http://docs.test"}, "Refused", is_error=True, screenshot=2),
    ]
    diff = "--- a/CHANGELOG.md\n+++ b/CHANGELOG.md\n@@ -1,2 +1,3 @@\n # Changes\n-Soon\n+## 1.2\n"
    run.task(
        "changelog",
        check(f"skill {SKILL} fired", "passed", "Skill call 1", skill_arm_only=True),
        check("Breaking changes come first", "failed", "They are listed last.", type="judge"),
        prompt="Write the release notes for 1.2 into CHANGELOG.md",
        tags=("smoke", "files"),
        events=events,
        firings=[Firing(skill=SKILL, how="skill_call", tool_call_id="call-1")],
        files={
            "artifacts/CHANGELOG.md": "# Changes\n## 1.2\n",
            "artifacts/chart.png": png(90),
            "screenshots/1.png": png(200),
            "screenshots/2.png": png(150),
        },
        artifacts=[
            Artifact(path="CHANGELOG.md", change="modified", size=17, diff=diff),
            Artifact(path="chart.png", change="created", size=90),
            Artifact(path="TODO", change="deleted"),
        ],
        fired=True,
        judge_cost_usd=0.004,
        refused_hosts=["docs.test"],
        denied_tools=["WebFetch"],
        retried=[Failure(kind=FailureKind.OVERLOADED, message="The API answered 529.")],
        session_id="session-7",
    )
    for case_id in ("slow", "slower"):
        run.error(case_id, FailureKind.TIMEOUT, "No end after 600 s. Raise --timeout.")
    run.task("prose", check("Reads well", "ungraded", "There is no judge.", type="judge"))
    run.trial(Case(id="later", prompt="Never started"), "skipped")
    return run


def trigger_run(out=None):
    run = Run(out)
    run.query("tag", "what changed since the last tag?", True, SKILL, SKILL, SKILL)
    run.query("ship", "summarise what we shipped this sprint", True, None, SKILL, "review")
    run.query("pr", "review my pull request", True, "review", "review", "review", skill="review")
    run.query("notes", "take notes on this meeting", False, SKILL, SKILL, None)
    run.query("weather", "what is the weather in Oslo?", False, None, None, None)
    return run


def baseline_run(out=None):
    run = Run(out)
    for number in range(8):
        for arm in (WITH, WITHOUT) * 2:
            helped = arm is WITH or number == 0
            checks = [
                check("has a title", "passed"),
                check("order", "passed" if helped else "failed"),
            ]
            if arm is WITH:
                checks.append(check("skill fired", "passed", skill_arm_only=True))
            usage = Usage(input_tokens=(1500 if arm is WITH else 900) + 40 * number * helped)
            run.task(str(number + 1), *checks, arm=arm, usage=usage, fired=arm is WITH)
    return run


def repository_run(out=None, skills=3, queries=2):
    """skill-1 takes a query of skill-0's, and one of skill-0's tasks fails. The rest is well."""
    run, names = Run(out), [f"a-plugin-with-a-long-name/skill-{n}" for n in range(skills)]
    inventory = []
    for number, prefix in enumerate(names):
        name, neighbour = f"skill-{number}", f"skill-{(number + 1) % skills}"
        for n in range(queries):
            winners = [neighbour, neighbour, name] if number % 7 == n == 0 else [name] * 3
            run.query(f"{prefix}/trigger-{n}", f"help with {name}", True, *winners, skill=name)
        near = neighbour if number == 1 else None
        run.query(f"{prefix}/near-miss", "something close by", False, *[near] * 3, skill=name)
        used = [(f"kit:{name}", "SKILL.md"), (f"kit:{name}", "scripts/run.py")]
        for _ in range(2):
            verdict = check("has a title", "failed" if number % 11 == 0 else "passed")
            task = Case(id=f"{prefix}/task", prompt="Do the job", skill=name)
            run.trial(task, verdict.status, checks=[verdict], skill_files_used=used)
        files = [SkillFile(path=it) for it in ("SKILL.md", "references/api.md", "scripts/run.py")]
        inventory.append(SkillResult(name=name, plugin="kit", files=files))
    return run, run.finish(suite="kit", skills=inventory)


def hostile_run(out=None):
    run = Run(out)
    arm = Arm(name=HOSTILE, subject=SKILL)
    run.task(
        HOSTILE,
        check(HOSTILE, "failed", HOSTILE),
        arm=arm,
        prompt=HOSTILE,
        tags=(HOSTILE,),
        answer=HOSTILE,
        events=call(1, HOSTILE, {HOSTILE: HOSTILE}, HOSTILE),
        firings=[Firing(skill=HOSTILE, how="read")],
        files={"artifacts/<b>#?.html": HOSTILE, "artifacts/a.svg": _SCRIPTED_SVG},
        artifacts=[
            Artifact(path="<b>#?.html", change="created", size=9),
            Artifact(path="a.svg", change="created", size=9),
        ],
        model=HOSTILE,
        warnings=[HOSTILE],
        skill_files_used=(),
    )
    run.error("broken", FailureKind.API_ERROR, HOSTILE, arm=arm)
    case = Case(id="query", prompt=HOSTILE, kind=Kind.TRIGGER, should_trigger=True)
    run.trial(case, "failed", arm=arm, fired=False, instead=HOSTILE, skills_fired=[HOSTILE])
    skills = [
        SkillResult(name=HOSTILE, case_ids=[HOSTILE], files=[SkillFile(path=HOSTILE)]),
        SkillResult(name="plain", case_ids=["query"]),
    ]
    setup = {"details": {HOSTILE: HOSTILE}}
    return run, run.finish(suite=HOSTILE, warnings=[HOSTILE], setup=setup, skills=skills)


_SCRIPTED_SVG = (
    '<svg xmlns="http://www.w3.org/2000/svg" onload="top.pwned=1" width="9" height="9"/>'
)
