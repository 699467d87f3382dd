"""Fixtures for tests that run whole trials through the real Claude Code."""

import subprocess

import pytest

from tests.support import run_evalrun, skill_md, write


@pytest.fixture(params=["local", "docker"])
def mode(request, claude):
    if request.param == "docker":
        request.getfixturevalue("docker_ready")
    return request.param


@pytest.fixture
def project(tmp_path):
    """A git repository with the skill `notes` in it."""
    root = write(tmp_path / "project", {"app.py": "print(1)\n", "notes/SKILL.md": skill_md()})
    subprocess.run(["git", "init", "--quiet", root], check=True)
    return root


@pytest.fixture
def run_suite(project, claude):
    """`run_suite(mode, suite, *flags)`. A suite may be given as the keys of its one case."""

    def run(mode, suite, *flags, **keywords):
        if not {"cases", "triggers"} & suite.keys():
            suite = {
                "cases": [{"id": "one", "prompt": "Go.", "checks": [{"contains": "done"}]} | suite]
            }
        write(project, {"notes/evals/evals.json": suite})
        return run_evalrun(mode, "--suite", project / "notes", "--json", *flags, **keywords)

    return run


@pytest.fixture
def fake_claude(tmp_path):
    """`--claude` and a shell script, for behaviour that the real one cannot be made to show."""

    def make(body):
        init = '{"type":"system","subtype":"init","skills":["notes"]}'
        result = '{"type":"result","subtype":"success","result":"done","total_cost_usd":0.01}'
        script = (
            f"#!/bin/sh\ninit() {{ echo '{init}'; }}\nresult() {{ echo '{result}'; }}\n{body}\n"
        )
        path = write(tmp_path, {"fake-claude": script}) / "fake-claude"
        path.chmod(0o755)
        return "--claude", path

    return make
