import hashlib
import os
import shutil
import socket
import subprocess
import tempfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import pytest

from runner.sandbox.docker import endpoints, engine, podman
from runner.sandbox.docker.engine import EngineAbsent, EngineStopped, connect
from tests.sandbox.docker.engines import (
    certificates,
    closed_port,
    dead_socket,
    relay,
    ssh_server,
    tool,
)
from tests.support import write


@pytest.fixture(autouse=True)
def machine(home, monkeypatch):
    """A home with no Docker settings, at a path short enough for sockets."""
    with tempfile.TemporaryDirectory(dir="/tmp") as name:
        for variable in [v for v in os.environ if v.startswith("DOCKER_")]:
            monkeypatch.delenv(variable)
        monkeypatch.setenv("HOME", name)
        monkeypatch.setattr(endpoints, "SYSTEM_SOCKET", Path(name, "system.sock"))
        monkeypatch.setattr(endpoints, "APPLICATIONS", Path(name, "Applications"))
        monkeypatch.setattr(endpoints, "PODMAN_SOCKET", Path(name, "podman.sock"))
        monkeypatch.setattr(podman, "find_command", lambda: shutil.which(f"{name}/bin/podman"))
        yield Path(name)


def docker(*arguments):
    done = subprocess.run([tool("docker"), *arguments], check=True, capture_output=True, text=True)
    return done.stdout.strip()


def refusal(kind=EngineStopped):
    with pytest.raises(kind) as raised:
        connect()
    assert "`evalrun local`" in raised.value.fix
    assert "start" in raised.value.fix.lower()
    return raised.value


def assert_connects():
    with closing(connect()) as client:
        assert client.ping()


@pytest.mark.parametrize(
    "place",
    [
        "system.sock",
        ".docker/run/docker.sock",
        ".docker/desktop/docker.sock",
        ".colima/default/docker.sock",
        ".config/colima/default/docker.sock",
        ".orbstack/run/docker.sock",
        ".rd/docker.sock",
        "runtime/docker.sock",
        "runtime/podman/podman.sock",
        "podman.sock",
    ],
)
def test_each_usual_socket_is_found(docker_client, machine, monkeypatch, place):
    monkeypatch.setenv("XDG_RUNTIME_DIR", str(machine / "runtime"))
    with relay(docker_client, path=machine / place):
        assert_connects()


def test_a_stopped_engine_does_not_hide_a_running_one(docker_client, machine):
    running = relay(docker_client, path=machine / ".orbstack/run/docker.sock")
    with dead_socket(machine / "system.sock"), running:
        assert_connects()


@pytest.mark.parametrize(
    "variables",
    [
        {},
        {"DOCKER_CONTEXT": "named"},
        {"DOCKER_HOST": "unix:///nowhere/host.sock"},
        {"DOCKER_HOST": "unix:///nowhere/host.sock", "DOCKER_CONTEXT": "named"},
        {"DOCKER_HOST": "", "DOCKER_CONTEXT": ""},
        {"DOCKER_HOST": "127.0.0.1:9"},
    ],
)
def test_settings_rank_as_they_do_for_the_docker_command(machine, monkeypatch, variables):
    monkeypatch.setenv("DOCKER_CONFIG", str(machine / "elsewhere"))
    for name in ("current", "named"):
        docker("context", "create", name, "--docker", f"host=unix:///nowhere/{name}.sock")
    docker("context", "use", "current")
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    expected = docker("context", "inspect", "--format", "{{.Endpoints.docker.Host}}")
    assert endpoints.chosen_endpoint().address == expected


def test_no_other_engine_stands_in_for_the_chosen_one(docker_client, machine):
    docker("context", "create", "colima", "--docker", f"host=unix://{machine}/gone.sock")
    docker("context", "use", "colima")
    with relay(docker_client, path=machine / "system.sock"):
        assert f'{machine}/gone.sock (the context "colima"): No such file' in refusal().message
        docker("context", "use", "default")
        assert_connects()


def test_docker_is_absent_only_when_nothing_speaks_of_it(machine, monkeypatch):
    monkeypatch.setenv("PATH", str(machine / "bin"))
    refusal(EngineAbsent)
    for sign in ("bin/docker", "bin/colima", "Applications/Docker.app", ".rd/docker.sock"):
        write(machine, {sign: ""})
        (machine / sign).chmod(0o755)
        refusal(EngineStopped)
        (machine / sign).unlink()
    (machine / "system.sock").symlink_to("gone")  # As Docker Desktop leaves it.
    refusal(EngineStopped)


def fake_podman(machine, body):
    (write(machine, {"bin/podman": f"#!/bin/sh\n{body}\n"}) / "bin/podman").chmod(0o755)


def test_on_a_mac_podman_is_asked_for_its_machines_socket(docker_client, machine, monkeypatch):
    monkeypatch.setattr(podman, "api_socket", podman.machine_socket)
    fake_podman(machine, f'[ "$1 $2" = "machine inspect" ] && echo {machine}/vm.sock')
    assert "`podman machine start`" in refusal().fix
    with relay(docker_client, path=machine / "vm.sock"):
        assert_connects()


def test_a_broken_podman_stops_the_run_rather_than_leave_it_unsandboxed(machine):
    fake_podman(machine, "echo 'Error: cannot set up namespace' >&2; exit 125")
    assert "cannot set up namespace" in refusal().message


def test_an_engine_that_hangs_counts_as_stopped(machine, monkeypatch):
    monkeypatch.setattr(engine, "GREETING_TIMEOUT_S", 0.2)
    with dead_socket(machine / "system.sock", listening=True):
        assert "timed out" in refusal().message


def test_a_socket_that_the_user_may_not_open_names_the_group(machine):
    machine.chmod(0o755)
    me = os.geteuid()
    with dead_socket(machine / "system.sock", listening=True):
        (machine / "system.sock").chmod(0)
        os.seteuid(me or 65534)  # Root may open anything.
        try:
            refused = refusal()
        finally:
            os.seteuid(me)
    assert "Permission denied" in refused.message
    assert "`docker` group" in refused.fix


@pytest.mark.parametrize(
    "host", ["ftp://x", "tcp://127.0.0.1:port", "unix://", "ssh://x:y", "fd://"]
)
def test_a_malformed_docker_host_is_named(monkeypatch, host):
    monkeypatch.setenv("DOCKER_HOST", host)
    assert f"{host} (DOCKER_HOST)" in refusal().message


@pytest.mark.parametrize("meta", [None, "", "[]", "{}", '{"Endpoints": {"docker": 1}}', b"\xff"])
def test_a_missing_or_damaged_context_is_named(machine, monkeypatch, meta):
    monkeypatch.setenv("DOCKER_CONTEXT", "work")
    if meta is not None:
        key = hashlib.sha256(b"work").hexdigest()
        write(machine, {f".docker/contexts/meta/{key}/meta.json": meta})
    assert 'context "work"' in refusal().message


def test_a_damaged_config_file_is_passed_over_or_named(docker_client, machine):
    with relay(docker_client, path=machine / "system.sock"):
        write(machine, {".docker/config.json": "{broken"})
        assert_connects()
        write(machine, {".docker/config.json": "[]"})
        assert "config.json must hold a JSON object" in refusal().message


def test_a_closed_port_is_a_stopped_engine(monkeypatch):
    monkeypatch.setattr(engine, "GREETING_TIMEOUT_S", 1)
    with closed_port() as port:
        monkeypatch.setenv("DOCKER_HOST", f"tcp://127.0.0.1:{port}")
        assert "correct DOCKER_HOST" in refusal().fix


def assert_attaches(image):
    """Talk to `cat` in a container over its attached streams, a few bytes at a time."""
    with closing(connect()) as client:
        api = client.api
        config = api.create_host_config(network_mode="none")
        container = api.create_container(image.id, ["cat"], stdin_open=True, host_config=config)
        try:
            attached = api.attach_socket(container, {"stdin": 1, "stdout": 1, "stream": 1})
            stream = getattr(attached, "_sock", attached)
            assert isinstance(stream, socket.socket)
            api.start(container)
            with stream.makefile("rb") as frames:
                for word in (b"one\n", b"two\n"):
                    stream.sendall(word)
                    assert frames.read(12) == b"\1\0\0\0\0\0\0\4" + word
            stream.shutdown(socket.SHUT_RDWR)
            assert api.wait(container)["StatusCode"] == 0
        finally:
            api.remove_container(container, force=True)


def test_tls_from_the_environment_carries_attached_streams(
    docker_client, image, machine, monkeypatch
):
    with relay(docker_client, tls=certificates(machine / "certs")) as port:
        certificates(machine / "other")
        monkeypatch.setenv("DOCKER_HOST", f"tcp://127.0.0.1:{port}")
        monkeypatch.setenv("DOCKER_TLS_VERIFY", "1")
        monkeypatch.setenv("DOCKER_CERT_PATH", str(machine / "other"))
        assert "certificate verify failed" in refusal().message
        monkeypatch.setenv("DOCKER_CERT_PATH", str(machine / "certs"))
        monkeypatch.setenv("REQUESTS_CA_BUNDLE", str(machine / "other/ca.pem"))
        assert_attaches(image)


def test_a_context_brings_its_own_certificates(docker_client, machine, monkeypatch):
    certs = machine / "certs"
    with relay(docker_client, tls=certificates(certs)) as port:
        files = ",".join(f"{name}={certs}/{name}.pem" for name in ("ca", "cert", "key"))
        docker("context", "create", "far", "--docker", f"host=tcp://127.0.0.1:{port},{files}")
        monkeypatch.setenv("DOCKER_CONTEXT", "far")
        assert_connects()


def test_ssh_carries_attached_streams(docker_client, image, machine, monkeypatch):
    ssh_server(machine, monkeypatch)
    monkeypatch.setenv("DOCKER_HOST", f"ssh://engine{machine}/far.sock")
    with relay(docker_client, path=machine / "far.sock"):
        assert_attaches(image)


def test_a_refused_ssh_login_is_explained(machine, monkeypatch):
    ssh_server(machine, monkeypatch)
    (machine / "user.pub").unlink()
    monkeypatch.setenv("DOCKER_HOST", "ssh://engine")
    assert "Permission denied" in refusal().message
    monkeypatch.setenv("PATH", str(machine / "empty"))
    assert "ssh could not be run" in refusal().message


def test_64_threads_share_one_client_and_its_connections(docker_client, machine, monkeypatch):
    dialed, dial = [], engine.dial_unix
    monkeypatch.setattr(engine, "dial_unix", lambda path: dialed.append(path) or dial(path))

    def ask(number):
        return client.api.containers(filters={"name": f"no-such-container-{number}"})

    with (
        relay(docker_client, path=machine / "system.sock"),
        closing(connect()) as client,
        ThreadPoolExecutor(64) as threads,
    ):
        assert list(threads.map(ask, range(320))) == [[]] * 320
    assert len(dialed) <= 64 + 1
