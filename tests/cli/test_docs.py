"""The manual's commands are run where they can be, and otherwise checked against the parser."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path
from urllib.parse import unquote, urlsplit

import pytest
import yaml

from runner.cli.flags.defaults import KEYS
from runner.cli.flags.defaults_file import read_defaults
from runner.engine.planning.preview import Preview
from runner.errors import FailureKind
from runner.results.run import CaseResult, RunResult
from runner.results.trial import Metrics, TrialResult
from runner.scripted.judge import with_judge
from runner.scripted.release_notes import agent
from tests.cli.commands import COMMANDS, faults_in
from tests.cli.pages import PAGES, read
from tests.support import REPO, write

RUNNABLE = [path for path in PAGES if read(path).blocks("sh")]
SLOW = ("grading", "reports", "scale")
INDEX = REPO / "docs/README.md"
COMMANDS_PAGE = REPO / "docs/reference/commands.md"
FILES_PAGE = REPO / "docs/reference/files.md"

# A failed case is a result like any other. Every other command has to succeed.
PRELUDE = """\
set -eo pipefail
evalrun() { command evalrun "$@" || [ $? = 1 ]; }
scripts/evalrun() { evalrun "$@"; }
"""


def each(pages):
    return pytest.mark.parametrize("path", list(pages), ids=lambda path: path.name)


@pytest.mark.timeout(600)
@each(pytest.param(path, marks=[pytest.mark.slow] * (path.stem in SLOW)) for path in RUNNABLE)
def test_sh_blocks_run(path, model, docker_ready, claude, tmp_path, monkeypatch):
    """A page's blocks run in order, in one repository and one shell."""
    model(with_judge(agent))
    shutil.copytree(REPO / "assets/release-notes", tmp_path / "release-notes")
    git = "git init -q && git add . && git -c user.name=a -c user.email=a@b.invalid commit -qm A"
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    script = "\n".join([PRELUDE, git, *read(path).blocks("sh")])
    done = subprocess.run(
        ["bash", "-c", script], stdin=subprocess.DEVNULL, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    assert "Traceback (most recent call last)" not in done.stderr, done.stderr


@each(PAGES)
def test_commands_and_flags_are_real(path):
    page = read(path)
    typed = [
        line.removeprefix("$ ")
        for block in page.blocks("console")
        for line in block.replace("\\\n", " ").splitlines()
        if line.startswith("$ ")
    ]
    for block in page.blocks("yaml"):
        typed += [line for run in _workflow_steps(block) for line in run.splitlines()]
    faults = [fault for line in typed if "evalrun" in line for fault in faults_in(line)]
    mentions = [span for span in page.code_spans if span.startswith("evalrun ")]
    faults += [fault for span in mentions for fault in faults_in(span, whole=False)]
    assert faults == []
    assert not page.blocks("bash", "shell", "zsh"), "use sh (which is run) or console"
    for script in re.findall(r"(?<![\w/])scripts/[\w.-]+", "\n".join(typed)):
        assert (REPO / script).exists()


def _workflow_steps(block):
    jobs = yaml.safe_load(block)["jobs"] if re.search(r"^jobs:$", block, re.MULTILINE) else {}
    steps = (step for job in jobs.values() for step in job["steps"])
    return [step["run"].replace("\\\n", " ") for step in steps if "run" in step]


@each(PAGES)
def test_links_resolve(path):
    broken = []
    for link in read(path).links:
        parts = urlsplit(link)
        if parts.scheme:
            continue
        target = path.parent / unquote(parts.path) if parts.path else path
        if not target.exists() or (parts.fragment and parts.fragment not in read(target).anchors):
            broken.append(link)
    assert broken == []


def test_the_index_leads_to_every_page():
    linked = {INDEX.parent / urlsplit(link).path for link in read(INDEX).links}
    assert {*PAGES[1:]} - linked == {INDEX}


@each(PAGES)
def test_source_paths_exist(path):
    page = read(path)
    text = "\n".join([*page.code_spans, *page.blocks("console")])
    named = {*re.findall(r"(?<![\w/.-])(?:runner|tests)/[\w./-]+", text)}
    in_a_users_repository = {"tests/tea/", "tests/test.sh"}
    assert [name for name in named - in_a_users_repository if not (REPO / name).exists()] == []


@pytest.mark.parametrize("name", COMMANDS)
def test_each_command_lists_its_own_flags(name):
    text = COMMANDS_PAGE.read_text(encoding="utf-8")
    section = text.partition(f"\n### {name}\n")[2].partition("\n### ")[0]
    terms = " ".join(re.findall(r"^\| `(.+?)` \|", section, re.MULTILINE)).replace("[no-]", "")
    shown = [p for p in COMMANDS[name].params if not getattr(p, "hidden", False)]
    options = [p.opts for p in shown if p.opts[0].startswith("-")]
    listed = {*re.findall(r"--[\w-]+", terms)}
    assert [spellings for spellings in options if listed.isdisjoint(spellings)] == []


def test_the_tutorials_suite_reads_as_shown(cli, tmp_path):
    page = read(REPO / "docs/tutorial.md")
    skill = (REPO / "assets/release-notes/SKILL.md").read_text(encoding="utf-8")
    write(
        tmp_path / "release-notes", {"SKILL.md": skill, "evals/evals.yaml": page.blocks("yaml")[0]}
    )
    (shown,) = (b for b in page.blocks("console") if b.startswith("$ evalrun check"))
    printed = cli("check", "release-notes").stdout
    assert [line for line in shown.splitlines()[1:] if line != "…" and line not in printed] == []


def test_evalrun_yaml_is_documented(tmp_path):
    page = read(COMMANDS_PAGE)
    assert {*page.code_spans} >= KEYS
    assert read_defaults(write(tmp_path, {"d.yaml": page.blocks("yaml")[0]}) / "d.yaml")


def test_evalruns_own_variables_are_documented():
    source = "".join(path.read_text(encoding="utf-8") for path in REPO.glob("runner/**/*.py"))
    assert {*re.findall(r'"(EVALRUN_[A-Z_]+)"', source)} <= {*read(COMMANDS_PAGE).code_spans}


@pytest.mark.parametrize("record", [RunResult, CaseResult, TrialResult, Metrics, Preview])
def test_every_json_field_is_documented(record):
    assert record.model_fields.keys() - {*read(FILES_PAGE).code_spans} == set()


def test_every_failure_kind_is_documented():
    named = {span for path in PAGES for span in read(path).code_spans}
    assert {*FailureKind} - named == set()
