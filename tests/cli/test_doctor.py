import shutil
import time

import pytest

from runner.auth import health as access
from runner.hosts.agents.claude_code import health as claude_code
from runner.hosts.agents.claude_code.install_claude import PINNED_CLAUDE
from runner.sandbox.docker.engine import EngineAbsent
from runner.store import health as store
from tests.support import DUMMY_KEY, contents, write


def by_name(findings):
    return {finding.name: finding for finding in findings}


@pytest.fixture
def no_docker(monkeypatch):
    def connect():
        raise EngineAbsent("Docker is not installed.", fix="Install it.")

    monkeypatch.setattr(claude_code, "connect", connect)


@pytest.fixture
def no_claude(monkeypatch, tmp_path):
    monkeypatch.setattr("runner.hosts.agents.claude_code.installation.pinned_claude", lambda: None)
    monkeypatch.setenv("PATH", str(tmp_path))


def test_a_sound_machine_is_ready_and_nothing_is_spent(cli, docker_ready, claude, model, home):
    server = model("unused")
    done = cli("doctor", "--json")
    found = {finding["name"]: finding for finding in done.json["findings"]}
    assert (done.code, done.json["ok"]) == (0, True), done.text
    for name in ("Docker engine", "Image", "Local Claude Code", "Credential", "git"):
        assert found[name]["state"] == "ok"
    assert PINNED_CLAUDE in found["Image"]["detail"]
    assert PINNED_CLAUDE in found["Local Claude Code"]["detail"]
    assert {"Disk for containers", "Disk for runs", "Disk for trials"} <= found.keys()
    assert "an API key from ANTHROPIC_API_KEY" in done.stdout
    assert DUMMY_KEY[-12:] not in done.text
    assert (server.requests, contents(home)) == ([], {})


def test_each_problem_comes_with_its_fix(cli, monkeypatch, tmp_path, fake_claude):
    monkeypatch.setenv("DOCKER_HOST", f"unix://{tmp_path}/stopped.sock")
    write(tmp_path, {"file": ""})
    done = cli("doctor", "--out", "file/runs", *fake_claude("echo 'no libc'; exit 7"))
    assert done.code == 3
    for said in (
        *("Docker cannot be reached", "correct DOCKER_HOST"),
        *("exited with 7", "no libc", "Install it again"),
        *("No credential for Claude", "evalrun login"),
        *("file is not a folder", "--out or EVALRUN_HOME"),
        "4 problems to fix.",
    ):
        assert said in done.stdout


def test_one_way_to_run_is_enough(no_docker, fake_claude):
    found = by_name(claude_code.examine(fake_claude("echo '2.0.1 (Claude Code)'")[1]))
    assert found["Docker engine"].state == "warning"
    assert found["Local Claude Code"].state == "ok"
    assert f"tested with {PINNED_CLAUDE}" in found["Local Claude Code"].detail


def test_no_way_to_run_is_a_problem(no_docker, no_claude):
    found = by_name(claude_code.examine())
    assert found["Local Claude Code"].state == found["git"].state == "problem"


def test_an_image_is_not_built_for_the_check(docker_ready, no_claude, monkeypatch):
    monkeypatch.setattr("runner.hosts.agents.claude_code.install_claude.PINNED_CLAUDE", "0.0.1")
    found = by_name(claude_code.examine())
    assert (found["Image"].state, found["Local Claude Code"].state) == ("warning", "absent")
    assert "evalrun image build" in found["Image"].fix


@pytest.mark.parametrize(
    ("minutes", "state", "said"),
    [
        (330, "ok", "expires in 5 hours"),
        (10.5, "warning", "in 10 minutes"),
        (-1, "problem", "expired"),
    ],
)
def test_a_login_shows_its_expiry_and_never_its_value(home, minutes, state, said):
    login = {
        "accessToken": "sk-ant-oat01-dummy-access",
        "refreshToken": "sk-ant-ort01-dummy-refresh",
        "expiresAt": int((time.time() + minutes * 60) * 1000),
        "scopes": ["user:inference"],
    }
    write(home, {".claude/.credentials.json": {"claudeAiOauth": login}})
    found = by_name(access.examine())["Credential"]
    assert found.state == state
    assert said in found.detail
    assert "dummy" not in repr(found)


@pytest.mark.parametrize(
    ("url", "state"),
    [
        ("https://llm.example.invalid/hunter2", "ok"),
        ("http://llm.example.invalid", "warning"),
        ("https://me:hunter2@llm.example.invalid", "problem"),
    ],
)
def test_another_endpoint_is_named_without_its_secrets(monkeypatch, url, state):
    monkeypatch.setenv("ANTHROPIC_BASE_URL", url)
    found = by_name(access.examine())["API endpoint"]
    assert found.state == state
    assert "hunter2" not in repr(found)


@pytest.mark.parametrize(("gigabytes", "state"), [(0.1, "problem"), (1, "warning"), (9, "ok")])
def test_a_filling_disk(monkeypatch, gigabytes, state):
    usage = shutil.disk_usage(".")._replace(free=int(gigabytes * 1e9))
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    findings = store.examine(None)
    assert [(f.state, bool(f.fix)) for f in findings] == [(state, state != "ok")] * 2
