import os
import sys

import pytest

from runner.scripted.script import call
from tests.support import contents, skill_md, write

CASE = {
    "id": "one",
    "prompt": "Read \x1b[31mdata.txt",
    "files": ["data.txt"],
    "setup": "echo ready",
    "checks": [{"contains": "done"}],
}
SUITE = {"cases": [CASE], "triggers": [{"query": "notes?", "should_trigger": True}]}


@pytest.fixture
def skill(project):
    files = {"notes/evals/evals.json": SUITE, "notes/evals/data.txt": "1", "notes/more.md": "2"}
    files |= {".env": "KEY=1", "CLAUDE.md": "Hi.", ".gitignore": "build\n", "build/x": ""}
    return write(project, files) / "notes"


def test_it_shows_trials_files_and_reasons_and_needs_nothing(cli, skill, home, monkeypatch):
    monkeypatch.setenv("DOCKER_HOST", f"unix://{home}/none.sock")
    done = cli("docker", "--suite", skill, "--dry-run", "--baseline", "--runs", "2")
    assert (done.code, contents(home)) == (0, {})
    for line in (
        f"6 trials of {skill}",
        r"  one (with_skill x2, without_skill x2): Read \x1b[31mdata.txt",
        "      + data.txt",
        "      $ echo ready",
        "  trigger-1 (with_skill x2): notes?",
        "Installed for with_skill",
        "  + .claude/skills/notes/more.md",
        "  + app.py",
        "  - .env: an .env file",
        "  - CLAUDE.md: agent config",
        "  - build: ignored by git",
    ):
        assert line in done.stdout.splitlines(), done.stdout


def test_its_list_is_what_the_agent_really_finds(cli, evalrun, skill, model, claude):
    server = model(call("Bash", command="find . -type f -not -path './.git/*'"), "done")
    args = "local", "--suite", skill, "--case", "one", "--allow-scripts", "--json"
    shown = cli(*args, "--dry-run").json
    assert not server.requests
    assert evalrun(*args).code == 0
    found = {line.removeprefix("./") for line in server.requests[-1].tool_results[0].splitlines()}
    (trial,) = shown["trials"]
    assert found == {*shown["project"]["files"], *trial["files"], *trial["installed"]}


def test_it_warns_of_what_would_go_wrong(cli, skill):
    (skill / "evals/data.txt").unlink()
    write(skill, {"SKILL.md": skill_md(description="Notes.\ndisable-model-invocation: true")})
    warnings = cli("local", "--suite", skill, "--dry-run").stderr
    assert "Case one would be an error" in warnings
    assert "hides it from the model" in warnings


@pytest.mark.skipif(sys.platform == "darwin", reason="macOS allows only UTF-8 names")
def test_odd_and_many_names(cli, skill, project):
    write(project, {os.fsdecode(b"caf\xe9"): ""} | {f"many/{n}": "" for n in range(40)})
    assert (
        r"caf\xe9" in cli("run", "--suite", skill, "--dry-run", "--json").json["project"]["files"]
    )
    assert "and 13 more; --json lists them all" in cli("run", "--suite", skill, "--dry-run").stdout
