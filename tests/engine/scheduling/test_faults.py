"""Whatever goes wrong ends as a named error for its trial, or a clean stop: never a verdict."""

import json
import shutil
import subprocess

import pytest

from runner.scripted.script import Reply, call
from tests.support import EVALRUN, Outcome, contents, missing, write

NEVER_FAILS = {"checks": [{"not": {"contains": "zzz"}}]}


def kinds(run):
    return [(trial["status"], trial["failure_kind"]) for trial in run.trials]


@pytest.mark.parametrize(
    ("body", "kind"),
    [
        ("echo 'cannot run as root' >&2; exit 1", "host_run_failed"),
        ('init; printf \'{"type":"assistant","mess\'', "host_run_failed"),
        ("init; sleep 100", "timeout"),
        ("result", "parse_failure"),
        ('echo \'{"type":"system","subtype":"init","skills":[]}\'; result', "skill_not_loaded"),
        (
            'echo \'{"type":"system","subtype":"init","skills":["notes","stray"]}\'; result',
            "contaminated",
        ),
    ],
)
def test_a_broken_claude_passes_nothing(model, run_suite, fake_claude, body, kind):
    model("unused")
    suite = {
        "cases": [{"id": "task", "prompt": "Go.", **NEVER_FAILS}],
        "triggers": [{"query": "Go.", "should_trigger": False}],
    }
    run = run_suite("local", suite, *fake_claude(body), "--runs", 1, "--timeout", 3)
    assert run.code == 3
    assert kinds(run) == [("error", kind)] * 2
    assert [trial["fired"] for trial in run.trials] == [None, None]


def test_a_flood_of_output_is_cut_off(model, run_suite, fake_claude):
    model("unused")
    run = run_suite("local", NEVER_FAILS, *fake_claude("init; exec cat /dev/zero"))
    assert kinds(run) == [("error", "output_flood")]
    (run.trial_dir / "transcript.jsonl").unlink()


def test_a_claude_that_will_not_exit_keeps_its_result(model, run_suite, fake_claude):
    model("unused")
    run = run_suite("local", {}, *fake_claude("cat >/dev/null; init; result; sleep 1000"))
    assert run.code == 0, run.text


def test_huge_special_and_linked_files_are_listed_but_not_kept(mode, model, run_suite):
    work = "truncate -s 60M huge; mkfifo pipe; ln -s /etc/passwd link; touch $'\\xff' ok"
    model(call("Bash", command=work), "done")
    run = run_suite(mode, {})
    assert run.code == 0, run.text
    listed = json.loads((run.trial_dir / "metrics.json").read_text())["artifacts"]
    assert {a["path"] for a in listed if a["not_kept"]} == {"huge", "pipe", "link"}
    assert {*contents(run.trial_dir / "artifacts")} == {"ok", "\ufffd"}


def test_a_missing_fixture_and_a_failed_set_up_spoil_only_their_cases(model, run_suite):
    served = model("done")
    base = {"prompt": "Go.", "checks": [{"contains": "done"}]}
    cases = [
        {"id": "a", "files": ["absent.csv"], **base},
        {"id": "b", "setup": "echo no database >&2; exit 4", **base},
        {"id": "c", **base},
    ]
    refused = run_suite("local", {"cases": cases})
    assert (refused.code, "--allow-scripts" in refused.stderr, served.requests) == (2, True, [])
    run = run_suite("local", {"cases": cases}, "--allow-scripts")
    assert kinds(run) == [("error", "missing_fixture"), ("error", "setup_failed"), ("passed", None)]
    assert "no database" in run.trials[1]["error"]


@pytest.mark.parametrize("fault", [Reply("busy", status=529), Reply("x", cut=True)])
def test_a_passing_fault_is_retried_and_recorded_but_a_failed_check_is_not(model, run_suite, fault):
    served = model(lambda request: fault if len(served.requests) <= 2 else Reply("wrong"))
    run = run_suite("local", {}, env={"CLAUDE_CODE_MAX_RETRIES": "0"})
    assert (run.code, run.trial["status"], len(served.requests)) == (1, "failed", 3)
    assert run.trial["retried"]


def test_a_used_up_subscription_stops_the_run_and_can_be_resumed(model, run_suite, evalrun, home):
    login = {"accessToken": "sk-ant-oat01-dummy", "expiresAt": 4e12, "scopes": ["user:inference"]}
    write(
        home, {".claude/.credentials.json": {"claudeAiOauth": login | {"subscriptionType": "max"}}}
    )
    limit = "anthropic-ratelimit-unified"
    used_up = Reply(
        status=429, headers={f"{limit}-status": "rejected", f"{limit}-reset": "4000000000"}
    )
    served = model(lambda _: used_up if len(served.requests) == 2 else Reply("done"))
    env = {"ANTHROPIC_API_KEY": None, "TZ": "UTC", "CLAUDE_CODE_MAX_RETRIES": "0"}

    run = run_suite("local", {}, "--runs", 3, "--jobs", 1, env=env)
    assert (run.code, run.json["stopped"]["reason"]) == (3, "usage_limit")
    assert "2096-10-02 07:06" in run.stderr

    resumed = evalrun("resume", "latest", "--json", env=env)
    assert (resumed.code, len(served.requests)) == (0, 4)


def test_the_cost_ceiling_holds_across_parallel_trials(model, run_suite, evalrun):
    served = model("done")
    one = run_suite("local", {}).trial["cost_usd"]
    run = run_suite("local", {}, "--runs", 8, "--jobs", 8, "--max-cost", 4.5 * one)
    assert (run.code, run.json["stopped"]["reason"]) == (3, "cost_limit")
    assert len(served.requests) - 1 == 5
    assert f"evalrun resume {run.json['run_dir']} --max-cost" in run.stderr
    assert evalrun("resume", "latest", "--max-cost", 1).code == 0


def test_the_cost_ceiling_stops_a_trial_that_would_never_end(model, run_suite):
    served = model(call("Bash", command="true"))
    run = run_suite("local", {}, "--max-cost", 0.002)
    assert kinds(run) == [("error", "cost_limit")]
    assert len(served.requests) == 3


def test_a_container_out_of_memory_says_so(model, run_suite, docker_ready):
    fill = "echo 1000 > /proc/$PPID/oom_score_adj; python3 -c 'x = b\"x\" * 2**30'"
    model(call("Bash", command=fill), Reply("done", delay=5))
    run = run_suite("docker", {}, "--memory", 400)
    assert kinds(run) == [("error", "out_of_memory")]


@pytest.mark.slow
def test_forking_without_end_stays_in_its_container(model, run_suite, docker_ready):
    forks = """import os, time
while True:
    try: os.fork() or time.sleep(999)
    except OSError: time.sleep(1)"""
    model(call("Bash", command=f"python3 -c '{forks}'"), "done")
    run = run_suite("docker", {}, "--timeout", 12)
    assert kinds(run) in ([("error", "timeout")], [("error", "host_run_failed")])


def on_a_small_disk(folder, size, *argv):
    """Runs evalrun where `folder` is a disk of its own."""
    folder.mkdir()
    script = f'mount -t tmpfs -o size={size} small "$0" && echo mounted >&2 && exec "$@"'
    unshare = shutil.which("unshare") or missing("unshare")
    command = [unshare, "--map-root-user", "--mount", "sh", "-c", script, folder, *EVALRUN, *argv]
    done = subprocess.run(command, capture_output=True, text=True)
    if "mounted" not in done.stderr:
        missing("user namespaces")
    assert "Traceback" not in done.stderr, done.stderr
    return Outcome(done.returncode, done.stdout, done.stderr)


def test_a_full_disk_under_the_run_folder_is_a_clean_stop(model, project, tmp_path):
    model(call("Bash", command="head -c 2M /dev/urandom > large"), "done")
    write(project, {"notes/evals/evals.json": {"cases": [{"prompt": "Go.", **NEVER_FAILS}]}})
    out = tmp_path / "out"
    run = on_a_small_disk(out, "1m", "local", "--suite", project / "notes", "--out", out)
    assert run.code == 3
    assert "No space left" in run.text
    assert "evalrun resume" in run.stderr


def test_a_full_disk_under_the_sandbox_is_an_error(model, project, tmp_path, monkeypatch):
    model(call("Bash", command="cat /dev/zero > large"), "done")
    case = {"prompt": "Go.", "checks": [{"file_exists": "out.txt"}]}
    write(project, {"notes/evals/evals.json": {"cases": [case]}})
    monkeypatch.setenv("TMPDIR", str(tmp_path / "tmp"))
    run = on_a_small_disk(tmp_path / "tmp", "8m", "local", "--suite", project / "notes", "--json")
    assert kinds(run) == [("error", "disk_full")]
