"""A run that is interrupted, killed or cut off keeps what it has, and leaves nothing behind."""

import json
import signal
import threading
from pathlib import Path

import psutil
import pytest

from runner.scripted.script import Reply
from tests.leftovers import owned_by
from tests.sandbox.docker.engines import relay
from tests.support import start_evalrun, wait_until, write


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def containers_of(client, pid):
    listed = owned_by(pid, client.api.containers(all=True))
    return [client.containers.prepare_model(attributes) for attributes in listed]


def last_container_of(client, pid):
    """Those of finished trials are removed in the background."""
    wait_until(lambda: len(containers_of(client, pid)) == 1)
    return containers_of(client, pid)[0]


def volumes_of(client, pid):
    return owned_by(pid, client.api.volumes()["Volumes"] or ())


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
        wait_until(lambda: hanging.is_set() or process.poll() is not None)
        assert hanging.is_set(), process.communicate()[1]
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
    assert all(map(has_ended, family))
    if mode == "docker":
        client = request.getfixturevalue("docker_client")
        assert containers_of(client, process.pid) + volumes_of(client, process.pid) == []


def test_the_container_is_locked_down_and_shows_no_secret(stuck, docker_client, docker_ready):
    process = stuck("docker")
    running = last_container_of(docker_client, process.pid)
    shown = docker_client.api.inspect_container(running.id)
    limits = shown["HostConfig"]
    assert "dummy" not in json.dumps(shown)
    assert (shown["Config"]["User"], limits["CapDrop"]) == ("1000:1000", ["ALL"])
    assert limits["SecurityOpt"] == ["no-new-privileges"]
    assert (limits["Memory"], limits["PidsLimit"]) == (4 * 2**30, 1024)
    assert limits["LogConfig"]["Type"] == "none"
    assert {mount["Type"] for mount in shown["Mounts"]} == {"volume"}
    shared = [mount for mount in limits["Mounts"] if mount.get("Source")]
    assert [(mount["Target"], mount["ReadOnly"]) for mount in shared] == [("/project", True)]
    process.terminate()
    process.wait()


def test_the_next_run_clears_a_killed_run_but_not_a_live_one(
    stuck, run_suite, docker_client, docker_ready
):
    process = stuck("docker")
    assert run_suite("docker", {}).code == 0
    live = last_container_of(docker_client, process.pid)
    live.pause()  # Or it would end by itself, the moment that its runner died.
    process.kill()
    process.wait()
    assert run_suite("docker", {}).code == 0
    assert containers_of(docker_client, process.pid) + volumes_of(docker_client, process.pid) == []


def test_a_killed_container_is_an_error_for_its_trial(stuck, docker_client, docker_ready):
    process = stuck("docker", "--retries", 0)
    running = last_container_of(docker_client, process.pid)
    running.kill()
    cases = json.loads(process.communicate()[0])["cases"]
    assert [case["trials"][0]["failure_kind"] for case in cases] == [None, "sandbox_lost"]


def test_a_killed_local_run_leaves_no_process_or_secret(stuck):
    process = stuck("local")
    family = psutil.Process(process.pid).children(recursive=True)
    (agent,) = [child for child in family if child.name() == "claude"]
    sandbox = Path(agent.cwd()).parent
    process.kill()
    wait_until(lambda: not sandbox.exists())
    assert not agent.is_running()
    wait_until(lambda: all(map(has_ended, family)))


def test_losing_the_engine_is_an_error_that_can_be_run_again(
    stuck, evalrun, docker_client, docker_ready, monkeypatch, tmp_path_factory
):
    door = tmp_path_factory.mktemp("door") / "engine.sock"
    with monkeypatch.context() as patch, relay(docker_client, path=door):
        patch.setenv("DOCKER_HOST", f"unix://{door}")
        process = stuck("docker", "--retries", 1)
    cases = json.loads(process.communicate()[0])["cases"]
    assert [case["trials"][0]["failure_kind"] for case in cases] == [None, "sandbox_lost"]
    assert evalrun("resume", "latest", "--errors").code == 0
    assert containers_of(docker_client, process.pid) + volumes_of(docker_client, process.pid) == []


def test_a_run_that_is_going_on_cannot_be_resumed_as_well(stuck, evalrun):
    stuck("local")
    refused = evalrun("resume", "latest")
    assert (refused.code, "still running" in refused.stderr) == (2, True)
