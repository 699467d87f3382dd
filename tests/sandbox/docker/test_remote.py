"""Whole trials on an engine that is reached only over ssh or TLS."""

import subprocess
from contextlib import contextmanager

import psutil
import pytest

from runner.scripted.script import Reply, call
from tests.leftovers import left_by, owned_by
from tests.sandbox.docker.engines import certificates, closed_port, relay, ssh_server, tool
from tests.support import DUMMY_KEY, start_evalrun, wait_until, write

LOOK = "cat app.py; ls /sys/class/net; env; head -c 3000000 /dev/zero > big.bin"
SUITE = {"cases": [{"id": "one", "prompt": "Go.", "checks": [{"file_exists": "big.bin"}]}]}


@contextmanager
def over_ssh(client, folder, monkeypatch):
    ssh_server(folder, monkeypatch)
    config = (folder / "ssh_config").read_text().splitlines()
    write(folder, {"ssh_config": "\n".join(line for line in config if "ProxyCommand" not in line)})
    with closed_port() as port:
        pass
    listening = ("-o", f"ListenAddress=127.0.0.1:{port}", "-o", "PidFile=none")
    command = [tool("sshd"), "-D", "-e", "-f", folder / "sshd_config", *listening]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as sshd:
        try:
            wait_until(psutil.Process(sshd.pid).net_connections)
            with relay(client, path=folder / "far.sock"):
                yield {"DOCKER_HOST": f"ssh://127.0.0.1:{port}{folder}/far.sock"}
        finally:
            sshd.kill()


@contextmanager
def over_tls(client, folder, monkeypatch):
    with relay(client, tls=certificates(folder / "certs")) as port:
        yield {
            "DOCKER_HOST": f"tcp://127.0.0.1:{port}",
            "DOCKER_TLS_VERIFY": "1",
            "DOCKER_CERT_PATH": str(folder / "certs"),
        }


@pytest.mark.parametrize("reach", [over_ssh, over_tls])
def test_sealed_trials_run_on_a_remote_engine(
    reach, docker_client, image, model, project, short_folder, tmp_path, monkeypatch
):
    seen_on_engine = []

    def script(request):
        seen_on_engine.extend(owned_by(process.pid, docker_client.api.containers()))
        return Reply("done") if request.step else call("Bash", command=LOOK)

    served = model(script)
    write(project, {"notes/evals/evals.json": SUITE})
    with reach(docker_client, short_folder, monkeypatch) as variables:
        for name, value in variables.items():
            monkeypatch.setenv(name, value)
        flags = ("--network", "none", "--runs", 2, "--out", tmp_path / "out")
        process = start_evalrun("docker", "--suite", project / "notes", *flags)
        _, stderr = process.communicate()

    assert process.returncode == 0, stderr
    artifacts = (tmp_path / "out").glob("*/trials/one/*/artifacts/big.bin")
    assert [path.read_bytes() for path in artifacts] == [bytes(3_000_000)] * 2
    seen_inside = [result for request in served.requests for result in request.tool_results]
    assert len(seen_inside) == 2
    assert all(text.startswith("print(1)\nlo\n") and DUMMY_KEY not in text for text in seen_inside)
    assert {request.headers["x-api-key"] for request in served.requests} == {DUMMY_KEY}
    # A folder of this machine would not be there on another.
    assert {mount["Type"] for found in seen_on_engine for mount in found["Mounts"]} == {"volume"}
    assert not left_by(process.pid, docker_client)
