import json
import os
import shutil
from pathlib import Path

import pytest

from runner.cli.running import execute
from runner.engine.planning.request import RunRequest, Shard
from runner.engine.stored.merge import merge
from runner.errors import Exit, UsageError
from runner.hosts.sandboxed.options import SandboxedOptions
from runner.results.run import Gates
from runner.scripted.script import Reply, call
from tests.support import contents, skill_md, write

TASKS = [
    {"id": f"c{n}", "prompt": f"say {n}", "files": ["in.txt"], "checks": [{"regex": "[02]"}]}
    for n in (2, 1, 0)
]
SUITE = {"cases": TASKS, "triggers": [{"query": "notes, please", "should_trigger": True}]}
CHECKOUT = {"notes/SKILL.md": skill_md(), "notes/evals/in.txt": "given"}
EASY = {"cases": [task | {"checks": [{"contains": "done"}]} for task in TASKS]}
OF_THE_MOMENT = ("run_id", "run_dir", "started_at", "session_id", "duration")


def lasting(value):
    if isinstance(value, dict):
        return {k: lasting(v) for k, v in value.items() if not k.startswith(OF_THE_MOMENT)}
    return [lasting(item) for item in value] if isinstance(value, list) else value


def test_shards_from_other_machines_come_to_an_unsharded_run(model, claude, evalrun, tmp_path):
    def script(request):
        fires = "notes" in request.prompt and not request.step
        return call("Skill", skill="notes") if fires else Reply(request.prompt)

    def run_on(machine, *flags):
        folder = write(tmp_path / machine, CHECKOUT | {"notes/evals/evals.json": SUITE})
        return evalrun("local", "--suite", "notes", "--runs", 1, "--json", *flags, cwd=folder)

    model(script)
    whole = run_on("here")
    for number in (2, 1):
        run_on("there" * number, "--shard", f"{number}/2", "--out", "runs", "--jobs", number)
        shutil.move(tmp_path / ("there" * number) / "runs", tmp_path / f"got/shard-{number}")
        shutil.rmtree(tmp_path / ("there" * number))
    downloaded = contents("got")

    merged = evalrun("merge", "got", "--json")

    assert [case["status"] for case in whole.json["cases"]] == ["passed", "failed", *["passed"] * 2]
    assert (merged.code, lasting(merged.json)) == (1, lasting(whole.json))
    assert contents(merged.json["run_dir"]).keys() == contents(whole.json["run_dir"]).keys()
    assert contents("got") == downloaded
    assert evalrun("report", merged.json["run_id"]).code in (0, 1)
    assert evalrun("compare", whole.json["run_id"], merged.json["run_id"]).code == 0
    kinder = SUITE | {"cases": [task | {"checks": [{"contains": "say"}]} for task in TASKS]}
    write(tmp_path, {"here/notes/evals/evals.json": kinder})
    assert evalrun("regrade", merged.json["run_id"], "--suite", "here/notes").code == 0


@pytest.fixture
def shard(model, fake_claude, tmp_path):
    """`shard(1, 3)` runs one, in this process and with a stand-in for Claude Code."""
    model("unused")
    write(tmp_path, CHECKOUT | {"notes/evals/evals.json": EASY})
    host = SandboxedOptions(isolation="local", claude=fake_claude("init; result")[1])

    def run(number=None, of=2, options=None, **settings):
        part = Shard(number=number, of=of) if number else None
        request = RunRequest(suite="notes", out=Path("shards"), shard=part, **settings)
        return Path(execute(request, host.replace(**options or {})).run_dir)

    return run


def merged(*names, warn=pytest.fail):
    return merge([str(name) for name in names or ["shards"]], Path("merged"), warn)


def refusal(*names):
    with pytest.raises(UsageError) as raised:
        merged(*names)
    assert not list(Path("merged").glob("*"))
    return raised.value.message


def edit(path, change):
    stored = json.loads(path.read_text())
    change(stored)
    path.write_text(json.dumps(stored))


def test_a_missing_shard_is_named_and_nothing_passes_until_it_has_run(shard, evalrun):
    shard(2, of=3, gates=Gates(min_pass_rate=0))
    partial = evalrun("merge", "shards", "--out", "merged")
    assert (partial.code, "Shards 1/3, 3/3 are missing." in partial.text) == (3, True)
    (folder,) = Path("merged").iterdir()
    assert "<error" in (folder / "junit.xml").read_text()
    assert evalrun("regrade", folder).code == 3
    finished = evalrun("resume", folder, "--json")
    assert (finished.code, [case["id"] for case in finished.json["cases"]]) == (
        0,
        ["c2", "c1", "c0"],
    )


def test_a_doubled_shard_is_named(shard):
    first, again, second = shard(1), shard(1), shard(2)
    message = refusal()
    assert "Shard 1/2 is there twice" in message
    assert str(first) in message and str(again) in message
    assert merged(second, again, again / "results.json").exit_code is Exit.PASSED


@pytest.mark.parametrize(
    ("files", "settings", "said"),
    [
        ({"notes/SKILL.md": skill_md(body="Other.")}, {}, "different skills"),
        ({"notes/evals/in.txt": "other"}, {}, "different suites"),
        # The case that has changed is the other shard's.
        ({"notes/evals/evals.json": {"cases": [TASKS[0], *EASY["cases"][1:]]}}, {}, "suites"),
        ({}, {"of": 3}, "1/2 and 2/3, of different splits"),
        ({}, {"runs": 2}, "runs is None and 2"),
        ({}, {"models": ("opus",)}, "models is [] and ['opus']"),
        ({}, {"gates": Gates(min_pass_rate=0.5)}, "min_pass_rate is None and 0.5"),
        ({}, {"options": {"builtin_skills": False}}, "builtin_skills is True and False"),
    ],
)
def test_shards_that_do_not_belong_together_are_refused(shard, files, settings, said):
    shard(1)
    write(".", files)
    shard(2, **settings)
    assert said in refusal()


def test_a_whole_run_is_no_shard(shard):
    whole, warnings = shard(), []
    assert "without --shard" in refusal(whole)
    assert "There is no run" in refusal("notes")
    shard(1), shard(2)
    assert merged(warn=warnings.append).exit_code is Exit.PASSED
    assert warnings == [f"Left out: {whole}, which is not a shard."]


def test_a_shard_that_was_stopped_keeps_its_trials_and_fails_the_merge(shard):
    def as_first_written(results):
        results["stopped"] = {"reason": "interrupted", "message": "The run has not finished."}
        for case in results["cases"]:
            case["trials"][0]["status"] = "skipped"

    first, _ = shard(1), shard(2)
    edit(first / "results.json", as_first_written)
    shutil.rmtree(first / "trials/c0")
    result = merged()
    assert [case.status for case in result.cases] == ["passed", "passed", "skipped"]
    assert result.exit_code is Exit.NOT_MEASURED
    assert result.stopped.message.startswith("Shard 1/2 did not finish")


def test_a_damaged_download_is_refused(shard):
    first, second = shard(1), shard(2)
    shutil.rmtree(second / "trials")
    assert "Shard 2/2 lacks the trial" in refusal()
    edit(first / "results.json", lambda r: r["cases"][0]["trials"][0].update(dir="../../notes"))
    assert "outside the run" in refusal()
    edit(first / "results.json", lambda results: results["cases"].pop())
    assert "not those of one shard" in refusal()
    (first / "plan.json").write_text("{")
    assert "plan.json cannot be read" in refusal()


def test_links_and_pipes_are_not_copied(shard, tmp_path):
    artifacts = shard(1, of=1) / "trials/c0/with_skill-1/artifacts"
    write(tmp_path, {"private/key": "not for upload"})
    (artifacts / "file").symlink_to(tmp_path / "private/key")
    (artifacts / "folder").symlink_to(tmp_path / "private")
    os.mkfifo(artifacts / "pipe")
    result = merged()
    assert sum("not a plain file" in warning for warning in result.warnings) == 3
    assert not list(Path(result.run_dir, "trials/c0/with_skill-1/artifacts").iterdir())


def test_what_the_shards_ran_on_is_joined_and_differences_are_told(shard):
    setups = [
        {"claude_version": "2.1.1", "network": "none"},
        {"claude_version": "2.1.2", "details": {"judge_model": "wise"}},
    ]
    for number, setup in enumerate(setups, 1):
        edit(shard(number) / "results.json", lambda results, s=setup: results["setup"].update(s))
    result = merged()
    assert (result.setup.network, result.setup.details["judge_model"]) == ("full", "wise")
    assert "The shards ran with different versions of Claude Code: 2.1.1, 2.1.2." in result.warnings
