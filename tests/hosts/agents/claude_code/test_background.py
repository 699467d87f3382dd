"""A turn is over when its work is, through the real Claude Code."""

import os
import subprocess
import sys

import pytest

from runner.sandbox.guest import listeners
from runner.scripted.script import Reply, call, steps
from tests.support import wait_until


def in_background(command):
    return call("Bash", command=command, description="work", run_in_background=True)


def test_commands_and_subagents_end_before_the_next_turn_and_the_grade(mode, model, run_suite):
    delegate = call("Agent", description="d", prompt="help", run_in_background=True)
    main = steps(
        *(in_background("sleep 2; echo first > a"), "waiting", "built"),
        *(call("Bash", command="cp a b"), delegate, "waiting", "done"),
    )
    helper = steps(call("Bash", command="sleep 6; cp b c"), Reply("helped"))
    model(lambda request: (helper if request.prompt == "help" else main)(request))
    checks = [{"file_contains": {"path": "c", "text": "first"}}, {"contains": "done"}]
    run = run_suite(mode, {"followups": ["Next."], "checks": checks})
    assert run.code == 0, run.text


def test_a_server_is_not_waited_for_and_a_failure_beside_it_counts(mode, model, run_suite):
    model(in_background("python3 -m http.server --bind 127.0.0.1 0"), "done")
    run = run_suite(mode, {"checks": [{"contains": "never"}]}, "--timeout", 170)
    assert run.trial["status"] == "failed"
    assert "taken for a server" in run.trial["warnings"][0]


def test_an_endless_command_has_half_the_limit_and_puts_a_failure_in_doubt(model, run_suite):
    model(in_background("sleep 999"), "done")
    cases = [{"id": w, "prompt": "Go.", "checks": [{"contains": w}]} for w in ("done", "never")]
    run = run_suite("local", {"cases": cases}, "--timeout", 16, "--jobs", 2)
    assert [(t["status"], t["failure_kind"]) for t in run.trials] == [
        ("passed", None),
        ("error", "timeout"),
    ]
    assert "had not ended" in run.trials[1]["error"]


@pytest.mark.slow
def test_a_server_is_also_found_by_lsof_as_on_a_mac(tmp_path, monkeypatch):
    output, exists = tmp_path / "task.output", os.path.exists
    monkeypatch.setattr(listeners, "SILENT_S", 0)
    monkeypatch.setattr(os.path, "exists", lambda path: path != "/proc/net/tcp" and exists(path))
    command = [sys.executable, "-m", "http.server", "--bind", "127.0.0.1", "0"]
    with (
        output.open("wb") as file,
        subprocess.Popen(command, stdout=file, start_new_session=True) as server,
    ):
        try:
            assert wait_until(lambda: str(output) in listeners.listener_outputs())
        finally:
            server.kill()
