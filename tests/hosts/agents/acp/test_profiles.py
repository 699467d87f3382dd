"""A profile that a user writes, for an agent of their own."""

import sys
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from runner.errors import SuiteError
from runner.hosts.agents.acp.profile import AgentProfile, read_profile
from tests.support import contents, run_evalrun, write

PROFILE = {
    "command": [sys.executable, str(Path(__file__).with_name("small_agent.py"))],
    "skills": "my-skills",
    "pass_env": ["GIVEN"],
}


@pytest.fixture
def run_small(project, home):
    write(home, {".evalrun/agents/small.yaml": PROFILE})

    def run(suite, *flags):
        write(project, {"notes/evals/evals.json": suite})
        words = ("local", project / "notes", "--agent", "small", "--runs", 1, "--json")
        return run_evalrun(*words, *flags, env={"GIVEN": "given-secret-value", "KEPT": "kept"})

    return run


def task(prompt, *checks):
    return {"cases": [{"id": "one", "prompt": prompt, "checks": checks or [{"contains": "done"}]}]}


def test_a_task_gets_its_skill_and_only_the_variables_that_the_profile_names(run_small):
    answer = {"regex": r"^done, allow_once, \[redacted\], None$"}
    run = run_small(task("Use notes", {"skill_fired": "notes"}, {"tool_called": "Bash"}, answer))
    assert run.code == 0, run.text
    assert contents(run.trial_dir / "artifacts") == {"made": b""}
    assert run.json["setup"]["agents"] == {"small": "1.2"}


def test_a_query_fires_or_not_and_may_change_nothing(run_small):
    queries = [
        {"query": "Use notes", "should_trigger": True},
        {"query": "Something else", "should_trigger": False},
    ]
    run = run_small({"triggers": queries})
    assert [trial["fired"] for trial in run.trials] == [True, False], run.text
    quiet = Path(run.json["run_dir"], run.trials[1]["dir"], "transcript.jsonl").read_text()
    assert "done, reject_once" in quiet


@pytest.mark.parametrize(
    ("prompt", "kind", "words"),
    [("crash", "host_run_failed", "it fell over"), ("hang", "timeout", "No result within")],
)
def test_an_agent_that_breaks_is_an_error(run_small, prompt, kind, words):
    run = run_small(task(prompt), "--timeout", 5 if prompt == "hang" else 60, "--retries", 0)
    assert (run.trial["status"], run.trial["failure_kind"]) == ("error", kind), run.text
    assert words in run.trial["error"]


def test_a_model_is_refused_where_the_profile_has_no_place_for_it(run_small):
    run = run_small(task("Go"), "--model", "any")
    assert run.code == 2
    assert "no place for a model" in run.stderr


def test_a_repository_cannot_switch_a_profile_on(cli, project, monkeypatch):
    write(project, {"small.yaml": PROFILE, "notes/evals/evals.json": task("Go")})
    monkeypatch.chdir(project)
    assert "no agent called 'small'" in cli("local", "notes", "--agent", "small").stderr
    write(project, {"evalrun.yaml": "agent: ./small.yaml"})
    run = cli("local", "notes")
    assert run.code == 2
    assert "Pass --agent yourself" in " ".join(run.stderr.split())


def test_a_fault_in_a_profile_names_its_line(tmp_path):
    write(tmp_path, {"mine.yaml": "command: [mine]\nskills: ../out\ncolour: red\n"})
    with pytest.raises(SuiteError) as raised:
        read_profile(tmp_path / "mine.yaml")
    assert [(it.line, it.field) for it in raised.value.problems] == [(2, "skills"), (3, "colour")]


VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.text(max_size=5),
    lambda inner: (
        st.lists(inner, max_size=2) | st.dictionaries(st.text(max_size=4), inner, max_size=2)
    ),
)


@given(st.dictionaries(st.sampled_from(list(AgentProfile.model_fields)), VALUES, max_size=3))
def test_any_profile_is_read_or_refused_with_its_place(tmp_path_factory, changes):
    path = write(tmp_path_factory.mktemp("profile"), {"it.yaml": PROFILE | changes}) / "it.yaml"
    try:
        assert read_profile(path).command
    except SuiteError as error:
        assert all(problem.path == path for problem in error.problems)
