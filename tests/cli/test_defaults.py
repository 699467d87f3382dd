import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from runner.cli.flags.defaults import KEYS, find_defaults, keys_for
from runner.cli.flags.defaults_file import read_defaults
from runner.errors import UsageError
from tests.cli.commands import COMMANDS
from tests.support import write

FLAGS = {name: {o.opts[0][2:] for o in command.options} for name, command in COMMANDS.items()}
SUITE = {
    "cases": [{"id": "one", "prompt": "Go.", "checks": [{"contains": "done"}]}],
    "triggers": [{"query": "notes?", "should_trigger": True}],
}
EVERY_KEY = """\
suite: notes
out: runs
model: [haiku, opus]
effort: low
baseline: true
builtin-skills: false
network: none
runs: 2
jobs: 3
timeout: 2m
max-turns: 7
retries: 0
max_cost: 1.5
min-pass-rate: 0.9
threshold: 0.6
judge: false
judge-model: opus
judge-votes: 3
user-model: haiku
reuse-max-age: 2
"""


@pytest.fixture
def defaults(project, monkeypatch):
    write(project, {"notes/evals/evals.json": SUITE})
    monkeypatch.chdir(project)
    return lambda text: write(project, {"evalrun.yaml": text}) / "evalrun.yaml"


def test_every_key_reaches_the_run(cli, defaults, project, monkeypatch):
    asked = []
    monkeypatch.setattr("runner.cli.running.run_command", lambda *given: asked.append(given[:2]))
    file = defaults(EVERY_KEY)
    assert read_defaults(file).keys() == KEYS - {"adaptive"}
    monkeypatch.chdir(project / "notes/evals")
    said = cli("docker").stderr
    assert said.startswith(f"Using {file} (suite: {project}/notes, ")
    assert "model: haiku and opus, effort: low, baseline: true" in said

    file.unlink()
    flags = """
        --model haiku --model opus --baseline --no-builtin-skills --network none --runs 2
        --jobs 3 --timeout 120 --max-turns 7 --retries 0 --max-cost 1.5 --min-pass-rate 0.9
        --threshold 0.6 --no-judge --judge-model opus --judge-votes 3 --effort low
        --user-model haiku --reuse-max-age 2
    """
    cli("docker", "--suite", project / "notes", "--out", project / "runs", *flags.split())
    assert asked[0] == asked[1]


def test_a_flag_wins_and_only_what_is_used_is_named(cli, defaults):
    file = defaults("suite: notes\nruns: 5\nmodel: haiku\nbaseline: true\n")
    done = cli("run", "--dry-run", "--json", "--model", "opus", "--adaptive", "--no-baseline")
    assert done.stderr == f"Using {file} (suite: {file.parent}/notes).\n"
    tasks = [trial for trial in done.json["trials"] if trial["case"] == "one"]
    assert [trial["model"] for trial in tasks] == ["opus"]


def test_a_command_that_takes_one_model(cli, defaults, monkeypatch):
    asked = []

    def optimize(request, *_):
        asked.append(request.models)
        raise SystemExit(0)

    monkeypatch.setattr("runner.authoring.optimize.run.optimize", optimize)
    defaults("model: haiku")
    assert (cli("optimize", "notes").code, asked) == (0, [("haiku",)])
    defaults("model: [haiku, opus]")
    assert "this command takes one" in cli("optimize", "notes").stderr


def test_commands_on_stored_runs_take_only_out(cli, defaults, project):
    defaults(EVERY_KEY)
    assert f"no runs in {project}/runs" in cli("runs").stdout
    for name in ("resume", "regrade", "report", "demo", "init", "image build"):
        assert keys_for(name, FLAGS[name]) <= {"out"}
    for name in FLAGS.keys() - {"run", "docker", "local", "shell", "prove"}:
        assert "suite" not in keys_for(name, FLAGS[name])


def test_no_flag_but_those_listed_can_be_set(defaults):
    others = set().union(*FLAGS.values()) - KEYS
    assert others >= {
        "allow-scripts",
        "claude",
        "isolation",
        "allow-host",
        "cloud",
        "ray",
        "approve",
    }
    for flag in others:
        for key in (flag, flag.replace("-", "_")):
            with pytest.raises(UsageError, match=f"evalrun.yaml:1: {key}: "):
                read_defaults(defaults(f"{key}: true"))


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("runs: 2\nmax-cots: 3", ":2: max-cots: unknown key. Did you mean 'max-cost'?"),
        ("zebra: 3", ":1: zebra: unknown key. The keys are adaptive, "),
        ("allow_scripts: true", "may not set this. Pass --allow-scripts yourself"),
        ("network: full", ":1: network: may only be `none`"),
        ("out: ../elsewhere", ":1: out: must lie in "),
        ("out: ~/runs", ":1: out: must lie in "),
        ("suite: /etc", ":1: suite: must lie in "),
        ("suite: link/x", ":1: suite: must lie in "),
        ('out: "a\\0b"', ":1: out: must be one line of text"),
        ("runs: 0\njobs: many", ":2: jobs: must be a number"),
        ("runs:", ":1: runs: is missing or empty"),
        ("threshold: 50", ":1: threshold: must be from 0 to 1"),
        ("max-cost: 1\nmax_cost: 2", ":2: max_cost: `max-cost` is set twice"),
        ("adaptive: true\nruns: 3", ":2: runs: `adaptive` chooses"),
        ("cases: []", "Put the suite in evals/evals.yaml"),
        ("- runs", ":1: must be a mapping"),
        ("runs: 1\nmodel: 'open", "evalrun.yaml:2: "),
    ],
)
def test_a_fault_has_its_place_and_stops_the_run(cli, defaults, project, text, said):
    (project / "link").symlink_to(project.parent)
    defaults(text)
    done = cli("local", "--suite", "notes", "--dry-run")
    assert (done.code, done.stdout) == (2, "")
    assert said in done.stderr


def test_a_link_cannot_have_another_file_quoted(cli, defaults, project):
    (project / "evalrun.yaml").symlink_to(write(project.parent, {"s": "secret: 1"}) / "s")
    done = cli("runs")
    assert done.code == 2
    assert "secret" not in done.text


def test_help_works_beside_a_broken_file_and_an_empty_one_is_silent(cli, defaults):
    defaults("[")
    assert cli("run", "--help").code == 0
    defaults("# nothing yet\n")
    assert cli("runs").stderr == ""


def test_the_search_ends_with_the_repository(project, tmp_path):
    write(tmp_path, {"evalrun.yaml": "", "plain/x": ""})
    assert find_defaults(project / "notes") is None
    assert find_defaults(tmp_path / "plain") is None
    assert find_defaults(tmp_path) == tmp_path / "evalrun.yaml"


VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(),
    lambda inner: st.lists(inner) | st.dictionaries(st.text(), inner),
    max_leaves=3,
)


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.dictionaries(st.sampled_from(sorted(KEYS)), VALUES, max_size=3) | st.binary())
def test_any_file_is_read_or_refused(defaults, content):
    try:
        assert read_defaults(defaults(content)).keys() <= KEYS
    except UsageError as error:
        assert "evalrun.yaml" in error.message
