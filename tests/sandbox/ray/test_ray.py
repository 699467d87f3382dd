import json
import signal
import sys
import threading
import traceback
from contextlib import ExitStack
from pathlib import Path

import pytest

from runner.errors import UnavailableError, UsageError
from runner.sandbox.docker.backend import MOST_FILES_TO_COPY
from runner.sandbox.docker.cleanup import clear_dead_runs
from runner.sandbox.ray.connection import connect, gist
from runner.scripted.script import Reply, call
from tests.leftovers import left_by, owned_by
from tests.sandbox.docker.engines import closed_port
from tests.sandbox.ray.cluster import SETTINGS, Node
from tests.support import DUMMY_KEY, contents, start_evalrun, wait_until, write


@pytest.fixture(autouse=True)
def _loopback_only(home, monkeypatch):
    for name, value in SETTINGS.items():
        monkeypatch.setenv(name, value)


@pytest.fixture
def add_node(docker_ready, short_folder, monkeypatch):
    """The first is the head."""
    with ExitStack() as stack:
        nodes = []

        def add(**variables):
            nodes.append(Node(short_folder, *nodes[:1], **variables))
            stack.callback(nodes[-1].kill)
            return nodes[-1]

        yield add


def submit(project, head, cases, *flags):
    write(project, {"notes/evals/evals.json": {"cases": cases}})
    where = ("--ray", head.address, "--out", "out", "--json")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("DOCKER_HOST", "unix:///no-engine-here")
        patch.setenv("PYTHONSAFEPATH", "1")  # As for the installed command.
        return start_evalrun("docker", "--suite", project / "notes", *where, *flags)


def trials_of(stdout):
    return [trial for case in json.loads(stdout)["cases"] for trial in case["trials"]]


@pytest.mark.timeout(400)
def test_a_run_on_two_nodes_outlives_one_of_them(add_node, model, project, docker_client):
    def script(request):
        node_is_dead.wait(200)
        work = "cat app.py; env; head -c 3000000 /dev/zero > big.bin"
        return Reply("done") if request.step else call("Bash", command=work)

    node_is_dead, served = threading.Event(), model(script)
    head, doomed = add_node(), add_node()
    write(project, {f"many/{n}": "" for n in range(MOST_FILES_TO_COPY)})
    write(".", {"runner/__init__.py": "raise SystemExit('the current folder was imported')"})
    cases = [
        {"id": f"c{n}", "prompt": "Go.", "checks": [{"file_exists": "big.bin"}]} for n in range(5)
    ]
    process = submit(project, head, cases, "--network", "none", "--jobs", 5)
    wait_until(lambda: len(served.requests) == 4 or process.poll() is not None, 200)
    assert process.poll() is None, process.communicate()
    (survivor,), (lost,) = head.actors(), doomed.actors()
    assert head.addresses() | doomed.addresses() == {"127.0.0.1"}

    doomed.kill()
    node_is_dead.set()
    stdout, stderr = process.communicate()

    assert process.returncode == 0, stderr
    retried = sorted([fault["kind"] for fault in trial["retried"]] for trial in trials_of(stdout))
    assert retried == [[], [], [], ["sandbox_lost"], ["sandbox_lost"]]
    assert "was lost during the run" in stderr
    artifacts = Path("out").glob("*/trials/*/*/artifacts/big.bin")
    assert [path.read_bytes() for path in artifacts] == [bytes(3_000_000)] * 5
    seen_inside = [result for request in served.requests for result in request.tool_results]
    assert len(seen_inside) == 5
    assert all(text.startswith("print(1)\n") and DUMMY_KEY not in text for text in seen_inside)
    assert {request.headers["x-api-key"] for request in served.requests} == {DUMMY_KEY}

    assert not left_by(survivor.pid, docker_client)
    wait_until(lambda: not head.actors())
    wait_until(lambda: not owned_by(lost.pid, docker_client.api.containers(all=True)))
    clear_dead_runs(docker_client.api)  # As the next run on that node would.
    assert not left_by(lost.pid, docker_client)


@pytest.mark.timeout(400)
@pytest.mark.slow
def test_a_node_with_no_engine_is_passed_over_and_a_stopped_run_resumes(
    add_node, model, project, docker_client, short_folder, evalrun
):
    def script(request):
        stopped.wait(200)
        return Reply("done")

    stopped, served = threading.Event(), model(script)
    cases = [{"id": f"c{n}", "prompt": "Go.", "checks": [{"contains": "done"}]} for n in range(3)]
    head = add_node(DOCKER_HOST="unix:///no-engine-there")
    refused = submit(project, head, cases)
    assert "No node of the Ray cluster can run trials" in refused.communicate()[1]
    assert (refused.returncode, Path("out").exists()) == (3, False)

    node = add_node()
    process = submit(project, head, cases, "--jobs", 3)
    wait_until(lambda: len(served.requests) == 2 or process.poll() is not None, 200)
    (keeper,) = node.actors()
    process.send_signal(signal.SIGINT)
    stdout, stderr = process.communicate()
    assert process.returncode == 130, stderr
    assert not left_by(keeper.pid, docker_client)

    stopped.set()
    resumed = evalrun("resume", json.loads(stdout)["run_dir"], "--json")
    assert resumed.code == 0, resumed.stderr
    assert [trial["retried"] for trial in resumed.trials] == [[]] * 3
    (warning,) = [text for text in resumed.json["warnings"] if "Ray" in text]
    assert "No trial will run on the Ray node" in warning and "/no-engine-there" in warning
    # These trials had a network, so the key itself went through Ray.
    assert not any(DUMMY_KEY.encode() in data for data in contents(short_folder).values())


@pytest.mark.parametrize("address", ["", "local", "head", "head:port", "head:70000", "ray://h:1"])
def test_what_is_no_address_is_refused(address, monkeypatch):
    monkeypatch.setenv("RAY_ADDRESS", address or "local")
    for given in (address, "auto"):
        with pytest.raises(UsageError, match="HOST:PORT"):
            connect(given)


def test_an_address_with_no_cluster_is_named():
    with closed_port() as port, pytest.raises(UnavailableError, match=f"at 127.0.0.1:{port}"):
        connect(f"127.0.0.1:{port}")


def test_a_traceback_inside_a_message_from_ray_is_left_out():
    try:
        raise TimeoutError("No answer.")
    except TimeoutError:
        error = RuntimeError(f"Failed to connect to GCS: {traceback.format_exc()}")
    assert gist(error) == "TimeoutError: No answer"


def test_the_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "ray", None)
    with pytest.raises(UnavailableError, match="`ray` extra"):
        connect("auto")


def test_local_trials_cannot_be_on_a_cluster(run_suite):
    refused = run_suite("local", {}, "--ray", "127.0.0.1:9")
    assert (refused.code, "`evalrun docker`" in refused.stderr) == (2, True)
