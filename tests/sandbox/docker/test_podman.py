"""A machine whose only engine is a real Podman. test_contract.py also runs on it."""

import os
import re

import psutil
import pytest

from runner.hosts.agents.claude_code.installation import standard_image
from runner.sandbox.docker import recipe
from runner.sandbox.docker.image import ensure_image
from runner.scripted.script import call
from tests.support import wait_until, write

pytestmark = pytest.mark.slow
# As if this machine had no socket of Docker's.
WITHOUT_DOCKER = """
from pathlib import Path
from runner.sandbox.docker import endpoints
endpoints.SYSTEM_SOCKET = endpoints.PODMAN_SOCKET = Path("/nowhere")
"""


def services():
    commands = (p.info["cmdline"] or () for p in psutil.process_iter(["cmdline"]))
    return [words for words in commands if any("/evalrun_podman_" in word for word in words)]


def test_it_is_found_started_and_ended_with_no_setting(podman, model, run_suite, tmp_path):
    model(call("Skill", skill="notes"), call("Bash", command="cat app.py > copy.py"), "done")
    site = write(tmp_path / "site", {"sitecustomize.py": WITHOUT_DOCKER})
    env = {name: None for name in os.environ if name.startswith("DOCKER_")}
    env |= {"PYTHONPATH": site, "PATH": f"{podman.command.parent}:{os.environ['PATH']}"}
    suite = {
        "cases": [{"id": "task", "prompt": "Go.", "checks": [{"file_exists": "copy.py"}]}],
        "triggers": [{"query": "Go.", "should_trigger": True}],
    }
    before = services()
    run = run_suite("run", suite, "--runs", 1, env=env)
    assert (run.code, run.json["isolation"], len(run.trials)) == (0, "docker", 2), run.stderr
    assert "Podman" in run.stderr
    assert podman.client.api.containers(all=True) == []
    wait_until(lambda: services() == before)


@pytest.mark.parametrize("backend", ["podman"], indirect=True)
def test_a_sealed_container_has_no_route_and_no_capability(backend):
    look = "tail -n +2 /proc/net/route; grep -E '^(CapBnd|NoNewPrivs)' /proc/self/status"
    with backend.sandbox(sealed=True) as sandbox:
        said = sandbox.call(["sh", "-c", look], 60).output.split()
    assert said == ["CapBnd:", "0" * 16, "NoNewPrivs:", "1"]


def test_a_build_shows_its_steps(podman, image, tmp_path, monkeypatch):
    steps = f"ARG BASE={image.id}\nFROM {image.id}\nRUN echo hello"
    dockerfile = write(tmp_path, {"Dockerfile": steps}) / "Dockerfile"
    monkeypatch.setattr(recipe, "shipped", lambda _: dockerfile)
    said = []
    ensure_image(podman.client, standard_image(), progress=said.append)
    assert re.fullmatch(r"  STEP \d/\d: RUN echo hello", said[-1])
