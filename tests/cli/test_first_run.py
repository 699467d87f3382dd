"""What a new user meets: a missing extra, and the demo."""

import shlex
import sys

import pytest

from runner import extras
from runner.sandbox.docker import image, recipe
from tests.sandbox.docker.engines import closed_port
from tests.support import write


@pytest.mark.parametrize(
    ("marker", "has_pip", "installer"),
    [
        ("pipx_metadata.json", True, ["pipx", "inject", "evalrun-skills"]),
        ("uv-receipt.toml", False, ["uv", "pip", "install", "--python", sys.executable]),
        ("pyvenv.cfg", True, [sys.executable, "-m", "pip", "install"]),
    ],
)
def test_an_extra_is_installed_as_evalrun_was(tmp_path, monkeypatch, marker, has_pip, installer):
    monkeypatch.setattr(sys, "prefix", str(write(tmp_path / "evalrun-skills", {marker: ""})))
    monkeypatch.setattr(extras, "find_spec", lambda _: has_pip or None)
    *command, package = shlex.split(extras.install_command("browser"))
    assert command == installer
    assert package.startswith("playwright")


@pytest.mark.slow
def test_with_no_registry_the_demo_runs_and_speaks_of_no_key(
    cli, docker_ready, claude, monkeypatch
):
    monkeypatch.setattr(image, "LOCAL_BASE", "evalrun-no-such-base")
    monkeypatch.setenv("ANTHROPIC_API_KEY", "")  # So that the demo's own is taken away afterwards.
    with closed_port() as port:
        monkeypatch.setattr(recipe, "default_base", lambda: f"127.0.0.1:{port}/debian")
        done = cli("demo", "--json")
    assert (done.code, done.json["isolation"]) == (0, "local"), done.stderr
    assert "No image registry can be reached" in done.stderr
    for raw in ("API key", "API_KEY", "dial tcp", "refused"):
        assert raw not in done.stderr + done.json["setup"]["credential"]
