"""Whatever goes wrong ends as a named error for its trial, or a clean stop: never a verdict."""

import json
import signal
import threading
from pathlib import Path

import psutil
import pytest

from runner.sandbox.docker.cleanup import LABEL
from runner.scripted.script import Reply, call
from tests.support import contents, start_evalrun, wait_until, write

NEVER_FAILS = {"checks": [{"not": {"contains": "zzz"}}]}


def kinds(run):
    return [(trial["status"], trial["failure_kind"]) for trial in run.trials]


def owned_by(pid, items):
    labels = ((item, item.attrs.get("Labels") or item.labels) for item in items)
    return [item for item, found in labels if found[LABEL].split("_")[1] == str(pid)]


def containers_of(client, pid):
    listed = client.containers.list(all=True, sparse=True, filters={"label": LABEL})
    return owned_by(pid, listed)


def volumes_of(client, pid):
    return owned_by(pid, client.volumes.list(filters={"label": LABEL}))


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
    assert evalrun("resume", "latest", "--max-cost", 1).code == 0


def test_the_cost_ceiling_stops_a_trial_that_would_never_end(model, run_suite):
    served = model(call("Bash", command="true"))
    run = run_suite("local", {}, "--max-cost", 0.002)
    assert kinds(run) == [("error", "cost_limit")]
    assert len(served.requests) == 3


@pytest.fixture
def stuck(model, project):
    """Starts a run of two trials, and returns it once the first is done and the second hangs."""
    hanging = threading.Event()

    def script(request):
        if request.prompt == "hang" and not hanging.is_set():
            hanging.set()
            return Reply(delay=170)
        return Reply("done")

    model(script)
    cases = [{"id": n, "prompt": n, "checks": [{"contains": "done"}]} for n in ("quick", "hang")]
    write(project, {"notes/evals/evals.json": {"cases": cases}})
    started = []

    def start(mode, *flags):
        process = start_evalrun(mode, "--suite", project / "notes", "--json", "-j", 1, *flags)
        started.append(process)
        assert hanging.wait(120)
        return process

    yield start
    for process in started:
        process.kill()
        process.communicate()


def test_ctrl_c_keeps_finished_trials_and_leaves_nothing(mode, stuck, request):
    process = stuck(mode)
    family = psutil.Process(process.pid).children(recursive=True)
    process.send_signal(signal.SIGINT)
    results = json.loads(process.communicate()[0])
    assert process.returncode == 130
    assert [case["status"] for case in results["cases"]] == ["passed", "skipped"]
    assert Path(results["run_dir"], "report.html").exists()
    assert not [child for child in family if child.is_running()]
    if mode == "docker":
        client = request.getfixturevalue("docker_client")
        assert containers_of(client, process.pid) + volumes_of(client, process.pid) == []


def test_the_container_is_locked_down_and_shows_no_secret(stuck, docker_client, docker_ready):
    process = stuck("docker")
    (running,) = [c for c in containers_of(docker_client, process.pid) if c.status == "running"]
    shown = docker_client.api.inspect_container(running.id)
    limits = shown["HostConfig"]
    assert "dummy" not in json.dumps(shown)
    assert (shown["Config"]["User"], limits["CapDrop"]) == ("1000:1000", ["ALL"])
    assert limits["SecurityOpt"] == ["no-new-privileges"]
    assert (limits["Memory"], limits["PidsLimit"]) == (4 * 2**30, 1024)
    assert limits["LogConfig"]["Type"] == "none"
    mounts = [(mount["Type"], mount["Destination"], mount["RW"]) for mount in shown["Mounts"]]
    assert mounts == [("volume", "/project", False)]
    process.terminate()
    process.wait()


def test_the_next_run_clears_a_killed_run_but_not_a_live_one(
    stuck, run_suite, docker_client, docker_ready
):
    process = stuck("docker")
    assert run_suite("docker", {}).code == 0
    (live,) = containers_of(docker_client, process.pid)
    live.pause()  # Or it would end by itself, the moment that its runner died.
    process.kill()
    process.wait()
    assert run_suite("docker", {}).code == 0
    assert containers_of(docker_client, process.pid) + volumes_of(docker_client, process.pid) == []


def test_a_killed_container_is_an_error_for_its_trial(stuck, docker_client, docker_ready):
    process = stuck("docker", "--retries", 0)
    (running,) = [c for c in containers_of(docker_client, process.pid) if c.status == "running"]
    running.kill()
    cases = json.loads(process.communicate()[0])["cases"]
    assert [case["trials"][0]["failure_kind"] for case in cases] == [None, "sandbox_lost"]


def test_a_container_out_of_memory_says_so(model, run_suite, docker_ready):
    fill = "echo 1000 > /proc/$PPID/oom_score_adj; python3 -c 'x = b\"x\" * 2**30'"
    model(call("Bash", command=fill), Reply("done", delay=5))
    run = run_suite("docker", {}, "--memory", 400)
    assert kinds(run) == [("error", "out_of_memory")]


def test_forking_without_end_stays_in_its_container(model, run_suite, docker_ready):
    forks = """import os, time
while True:
    try: os.fork() or time.sleep(999)
    except OSError: time.sleep(1)"""
    model(call("Bash", command=f"python3 -c '{forks}'"), "done")
    run = run_suite("docker", {}, "--timeout", 12)
    assert kinds(run) in ([("error", "timeout")], [("error", "host_run_failed")])


def test_a_killed_local_run_leaves_no_process_or_secret(stuck):
    process = stuck("local")
    family = psutil.Process(process.pid).children(recursive=True)
    sandbox = Path(family[0].cwd())
    process.kill()
    wait_until(lambda: not sandbox.exists())
    assert not [child for child in family[1:] if child.is_running()]
