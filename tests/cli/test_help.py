import os
import re
import subprocess
import sys
from importlib.metadata import version

import pytest

from tests.cli.commands import COMMANDS, faults_in
from tests.support import EVALRUN, REPO


@pytest.mark.parametrize("name", COMMANDS)
def test_help_has_an_example_that_is_real(cli, name):
    done = cli(*name.split(), "--help")
    assert done.code == 0
    assert f"Example: evalrun {name}" in done.stdout
    for example in re.findall(r"Example: (.+)", COMMANDS[name].help):
        assert faults_in(example) == []


def test_help_lists_every_command_and_loads_nothing_heavy(evalrun):
    done = evalrun("--help", env={"PYTHONPROFILEIMPORTTIME": 1})
    for name in COMMANDS:
        assert f"\n  {name.split()[0]} " in done.stdout
    loaded = set(re.findall(r"\| +(\w+)", done.stderr))
    assert "typer" in loaded
    assert not loaded & {"pydantic", "rich", "docker", "anthropic", "mcp", "yaml", "httpx"}


def test_a_mistyped_command_is_corrected(cli):
    done = cli("dokcer")
    assert (done.code, "'docker'" in done.stderr) == (2, True)


@pytest.mark.parametrize(
    ("fault", "said"),
    [
        (OSError(28, "No space left", "/runs/x"), "Error: /runs/x: No space left."),
        (KeyError("\x1b[2J"), "That is a bug in evalrun."),
        (EOFError(), "An input ended"),
    ],
)
def test_a_crash_is_never_taken_for_a_failed_case(cli, monkeypatch, fault, said):
    def crash(*_):
        raise fault

    monkeypatch.setattr("runner.suite.schema.suite_schema", crash)
    done = cli("schema")
    assert done.code == 3
    assert said in done.stderr
    assert ("Traceback" in done.stderr) == isinstance(fault, KeyError)


@pytest.mark.parametrize("command", ["schema", "runs"])
def test_a_closed_pipe_ends_it_quietly(command):
    reading, writing = os.pipe()
    os.close(reading)
    done = subprocess.run([*EVALRUN, command], stdout=writing, stderr=subprocess.PIPE)
    os.close(writing)
    assert (done.returncode, done.stderr) == (141, b"")


def test_version(cli):
    assert cli("--version").stdout == f"evalrun {version('evalrun-skills')}\n"


def test_the_reference_is_current():
    done = subprocess.run(
        [sys.executable, REPO / "scripts/docs", "--check"], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.mark.parametrize(
    "wrong",
    [
        "evalrun dokcer",
        "evalrun suites add x",
        "evalrun run --sweet x",
        "evalrun doctor extra",
        "evalrun run --suite x --network some",
        "evalrun suites import",
        "KEY=1 scripts/evalrun demo nothing | cat",
        "cd x && evalrun runs --limit",
    ],
)
def test_a_wrong_command_line_is_caught(wrong):
    assert faults_in(wrong)
