import json
import os
import random
import tempfile
import time
from collections import Counter
from pathlib import Path

import pytest

from runner.scripted.script import Reply
from tests.forking import fork_evalrun
from tests.leftovers import left_by
from tests.support import skill_md, wait_until, write

CASES = [{"id": f"c{n}", "prompt": f"say {n}", "checks": [{"regex": "[02]"}]} for n in range(4)]


def verdicts(results):
    return [
        (case["id"], case["status"], [(t["dir"], t["status"], t["checks"]) for t in case["trials"]])
        for case in results["cases"]
    ]


def finished(run_dir):
    stored = (json.loads(path.read_text()) for path in run_dir.glob("trials/*/*/result.json"))
    return {result["case_id"] for result in stored}


@pytest.mark.timeout(400)
@pytest.mark.parametrize("moments", [4, pytest.param(20, marks=pytest.mark.slow)])
def test_a_run_killed_at_any_moment_ends_as_an_unbroken_one(
    mode, moments, model, run_suite, project, evalrun, tmp_path, request
):
    served = model(lambda asked: Reply(asked.prompt))
    unbroken = run_suite(mode, {"cases": CASES[:2]}, "--jobs", 1)
    length, chance = unbroken.json["duration_s"], random.Random(9)
    for number in range(moments):
        out = tmp_path / f"out-{number}"
        command = (mode, "--suite", project / "notes", "-j", 1, "--out", out)
        process = fork_evalrun(command, dict(os.environ), tmp_path, [os.devnull] * 3)
        (results_file,) = wait_until(lambda: list(out.glob("*/results.json")))  # noqa: B023
        time.sleep(length * (number + chance.random()) / moments)
        process.kill()
        process.join()
        kept = {f"say {case_id[1]}" for case_id in finished(results_file.parent)}
        served.requests.clear()

        resumed = evalrun("resume", results_file.parent, "--json")

        assert verdicts(resumed.json) == verdicts(unbroken.json)
        assert resumed.code == unbroken.code == 1
        assert kept.isdisjoint(asked.prompt for asked in served.requests)
        scratch = f"evalrun-*_{process.pid}_*"
        assert not list(Path(tempfile.gettempdir()).glob(scratch))
        if mode == "docker":
            assert left_by(process.pid, request.getfixturevalue("docker_client")) == []


def test_only_errors_are_run_again_and_only_when_asked(model, run_suite, evalrun):
    def script(request):
        return Reply("too long", status=400) if request.prompt in broken else Reply(request.prompt)

    served, broken = model(script), {"say 0"}
    assert run_suite("local", {"cases": CASES}).code == 3
    broken.clear()
    asked = Counter(request.prompt for request in served.requests)
    assert evalrun("resume", "latest").code == 3
    again = evalrun("resume", "latest", "--errors", "--json")
    assert [case["status"] for case in again.json["cases"]] == ["passed", "failed"] * 2
    assert Counter(request.prompt for request in served.requests) - asked == {"say 0": 1}


def test_a_run_can_be_resumed_with_fewer_jobs(model, run_suite, evalrun, fake_claude, tmp_path):
    model("unused")
    log = tmp_path / "log"
    case = {"setup": f"echo up >> {log}; sleep 0.2; echo down >> {log}; exit 1"}
    run_suite("local", case, "--runs", 3, "--jobs", 3, "--allow-scripts", *fake_claude("exit 1"))
    log.unlink()
    assert evalrun("resume", "latest", "--errors", "--jobs", 1).code == 3
    assert log.read_text().split() == ["up", "down"] * 3


@pytest.mark.parametrize(
    ("what", "edit"),
    [
        ("skill", {"notes/SKILL.md": skill_md(body="Other.")}),
        ("skill", {"notes/new.md": "More."}),
        ("suite", {"notes/evals/in.txt": "other"}),
    ],
)
def test_a_changed_suite_or_skill_is_refused(
    model, run_suite, evalrun, project, fake_claude, what, edit
):
    model("unused")
    write(project, {"notes/evals/in.txt": "given"})
    run_suite("local", {"files": ["in.txt"]}, *fake_claude("init; result"))
    write(project, edit)
    refused = evalrun("resume", "latest")
    assert (refused.code, f"The {what} has changed" in refused.stderr) == (2, True)
