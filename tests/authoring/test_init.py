import json
import re
from pathlib import Path

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from runner.authoring import init
from runner.authoring.drafting import Draft, QueryKind
from runner.catalog.skill import load_skill
from runner.scripted.judge import structured
from runner.scripted.script import Reply
from runner.suite.load import load_suite
from tests.support import contents, skill_md, write

DRAFTED = {
    "should_fire": ["what's new in 2.0?", 'sum up "v3": # all of it', "/notes", "either way"],
    "near_misses": ["tag the release", "Tag  the release", "Either way"],
    "unrelated": ["리스트를 정렬해 줘"],
}


@pytest.fixture
def skill(tmp_path):
    return write(tmp_path, {"notes/SKILL.md": skill_md(body="A marker.")}) / "notes"


def drafts(answer):
    return lambda request: structured(request, answer)


def queries(path):
    cases = load_suite(path).cases
    return {c.prompt: (c.should_trigger, *c.tags) for c in cases if c.kind == "trigger"}


def test_the_starter_is_a_sound_suite_and_so_is_all_that_it_suggests(cli, skill):
    done = cli("init", "notes")
    assert (done.code, done.stdout.splitlines()[0]) == (0, "Wrote notes/evals/evals.yaml.")
    suite = load_suite(skill)
    assert [case.should_trigger for case in suite.cases] == [None, True, False]
    assert not suite.warnings

    file = skill / "evals/evals.yaml"
    file.write_text(re.sub(r"# (- |files:)", r"\1", file.read_text()))
    write(skill, {"evals/fixtures/input.txt": "x"})
    suite = load_suite(skill)
    assert (len(suite.cases[0].checks), len(suite.cases[0].files), suite.warnings) == (5, 1, ())


@pytest.mark.parametrize("existing", ["evals/evals.yaml", "evals/evals.json", "trigger_eval.json"])
def test_a_suite_that_is_there_is_left_alone(cli, skill, existing):
    before = contents(write(skill, {existing: "mine"}))
    done = cli("init", skill)
    assert (done.code, contents(skill)) == (2, before)
    assert existing in done.stderr


def test_it_writes_through_no_link(cli, skill, tmp_path):
    (skill / "evals").mkdir()
    (skill / "evals/evals.yaml").symlink_to(tmp_path / "elsewhere")
    assert cli("init", skill).code == 2
    assert not (tmp_path / "elsewhere").exists()


@pytest.mark.parametrize(
    ("files", "args", "said"),
    [
        ({"empty/x": ""}, ["empty"], "holds no skill"),
        ({"notes/evals": "a file"}, ["notes"], "cannot be made"),
        ({}, ["notes", "--model", "opus"], "Add --generate"),
    ],
)
def test_bad_input_is_explained(cli, skill, tmp_path, files, args, said):
    write(tmp_path, files)
    done = cli("init", *args)
    assert done.code == 2
    assert said in done.stderr


@pytest.mark.parametrize("subscription", [False, True])
def test_drafted_queries_are_marked_and_cleaned(
    cli, skill, model, monkeypatch, claude, subscription
):
    server = model(drafts(DRAFTED))
    if subscription:
        monkeypatch.delenv("ANTHROPIC_API_KEY")
        monkeypatch.setenv("CLAUDE_CODE_OAUTH_TOKEN", "sk-ant-oat01-dummy-token-for-tests")
    done = cli("init", skill, "--generate", "--model", "claude-haiku-5-5")
    assert done.code == 0, done.text
    assert queries(skill) == {
        "what's new in 2.0?": (True, "model-written"),
        'sum up "v3": # all of it': (True, "model-written"),
        "Tag  the release": (False, "model-written", "near-miss"),
        "리스트를 정렬해 줘": (False, "model-written"),
    }
    text = (skill / "evals/evals.yaml").read_text()
    assert "# Model-written and model-labelled, by claude-haiku-5-5." in text
    assert "A marker." in json.dumps(server.requests[0].body)


def test_drafts_go_beside_a_suite_once_and_nothing_is_spent_on_a_refusal(cli, skill, model):
    server = model(drafts(DRAFTED))
    cli("init", skill)
    mine = (skill / "evals/evals.yaml").read_bytes()
    assert cli("init", skill, "--generate").code == 0
    assert (skill / "evals/evals.yaml").read_bytes() == mine
    assert (len(queries(skill)), load_suite(skill).warnings) == (6, ())
    before = contents(skill)
    assert cli("init", skill, "--generate").code == 2
    assert (contents(skill), len(server.requests)) == (before, 1)


@pytest.mark.parametrize(
    "script",
    [
        drafts(DRAFTED | {"near_misses": [" ", 3]}),
        drafts({"should_fire": "one"}),
        Reply("I would rather not."),
        Reply("invalid x-api-key", status=401),
        None,
    ],
)
def test_without_a_usable_draft_nothing_is_written(cli, skill, model, script):
    if script:
        model(script)
    assert cli("init", skill, "--generate").code == 3
    assert not (skill / "evals").exists()


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(text=st.text().map("a{}z".format))
def test_any_text_stays_text(skill, text):
    file = Path(skill, "evals/evals.yaml")
    file.unlink(missing_ok=True)
    init.write(file, load_skill(skill), Draft(text, {text: QueryKind.UNRELATED}))
    assert queries(file) == {text: (False, "model-written")}
