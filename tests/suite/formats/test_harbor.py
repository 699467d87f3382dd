"""Reading Harbor tasks, and a case's own `container`."""

import random

import pytest

from runner.errors import SuiteError, TrialError
from runner.suite.load import load_suite
from runner.suite.variables import filled
from tests.harbor_tasks import PROMPT, harbor_task, skillsbench_task
from tests.support import skill_md, write

SETTINGS = """
[metadata]
difficulty = "easy"
tags = ["sums"]
anything = { goes = 1979-05-27 }
[agent]
timeout_sec = 900.0
user = "dev"
[verifier]
timeout_sec = 30
env = { LEVEL = 2 }
[environment]
cpus = 2
memory = "4G"
storage_mb = 10240
gpus = 0
allow_internet = true
"""


def refusal(path):
    with pytest.raises(SuiteError) as raised:
        load_suite(path)
    return str(raised.value)


def test_a_task_becomes_one_case(tmp_path):
    task = harbor_task(tmp_path / "add-up", SETTINGS)
    (case,) = load_suite(task).cases
    assert (case.id, case.prompt, case.skill) == ("add-up", PROMPT, "sums")
    assert (case.timeout, case.tags) == (900, ("sums", "easy"))
    assert (case.container.cpus, case.container.memory_mb, case.container.user) == (2, 4096, "dev")
    tests, (solution,) = case.checks[0].script, case.solution
    assert (tests.timeout, tests.placement.path, tests.placement.user) == (30, "/tests", None)
    assert tests.placement.env == {"LEVEL": "2"}
    assert (solution.placement.path, solution.placement.user) == ("/solution", "dev")
    assert load_suite(task / "task.toml").cases == (case,)


@pytest.mark.parametrize("key", ["environment", "sandbox"])
def test_the_newer_layout_is_read_alike(tmp_path, key):
    settings = {key: {"memory_mb": 2048, "network_mode": "no-network"}}
    settings["verifier"] = {"network_mode": "public"}
    (case,) = load_suite(skillsbench_task(tmp_path / "add-up", settings)).cases
    assert (case.prompt, case.container.memory_mb, case.container.network) == (PROMPT, 2048, "none")
    placement = case.checks[0].script.placement
    assert (placement.path, placement.network) == ("/verifier", True)


@pytest.mark.parametrize(
    ("settings", "files", "words"),
    [
        ("[environment]\ngpus = 1", {}, "task.toml:3: environment.gpus: is not supported"),
        ("[[steps]]\nname = 'a'", {}, "task.toml:2: steps: is not supported"),
        ("[environment.healthcheck]\ncommand = 'x'", {}, "environment.healthcheck: is not"),
        ("[verifier]\nenvironment_mode = 'separate'", {}, "verifier.environment_mode: is not"),
        ("[agent]\nnetwork_mode = 'allowlist'", {}, "agent.network_mode: 'allowlist' is not"),
        ("[agent]\ntimeout_secs = 5", {}, "Did you mean 'timeout_sec'?"),
        ("[environment]\ncpus = 'many'", {}, "environment.cpus: must be a number"),
        ("[agent\n", {}, "task.toml:2: this is not valid TOML"),
        ("", {"instruction.md": " "}, "has no prompt"),
        ("", {"environment/docker-compose.yaml": "services: {}"}, "docker-compose.yaml: Compose"),
        ("", {"environment/Dockerfile": "FROM a\nRUN --mount=type=ssh x"}, ":2: RUN --mount"),
        ("", {"environment/Dockerfile": "FROM a\nRUN cat <<END\nx"}, ":2: no line closes <<END"),
    ],
)
def test_what_cannot_be_honoured_is_refused_by_name(tmp_path, settings, files, words):
    assert words in refusal(harbor_task(tmp_path / "task", settings, files))


def test_a_damaged_file_is_never_a_crash(tmp_path):
    rng, refused = random.Random(7), 0
    for _ in range(150):
        at = rng.randrange(len(SETTINGS))
        damage = rng.choice(["", "[", "=", '"', "\n", "[[x]]\n", "-", "{}", "inf"])
        try:
            load_suite(harbor_task(tmp_path / "task", SETTINGS[:at] + damage + SETTINGS[at + 3 :]))
        except SuiteError:
            refused += 1
    assert 0 < refused < 150


def test_each_task_of_a_folder_gets_its_own_skills_alone(tmp_path, evalrun):
    other = {"environment/skills/tables/SKILL.md": skill_md("tables")}
    harbor_task(tmp_path / "tasks/one", files=other)
    harbor_task(tmp_path / "tasks/two", files={"environment/skills/sums/more.sh": "true"})
    bare = harbor_task(tmp_path / "tasks/three")
    (bare / "environment/skills/sums/SKILL.md").unlink()
    planned = evalrun("docker", tmp_path / "tasks", "--dry-run", "--json").json["trials"]
    names = {it["case"]: sorted(p.split("/", 2)[2] for p in it["installed"]) for it in planned}
    assert names == {
        "one": ["sums/SKILL.md", "sums/sum.sh", "tables/SKILL.md"],
        "two": ["sums/SKILL.md", "sums/more.sh", "sums/sum.sh"],
        "three": [],
    }
    assert "No suite" not in evalrun("check", tmp_path / "tasks").text


def test_a_task_is_refused_without_a_container(tmp_path, evalrun):
    run = evalrun("local", harbor_task(tmp_path / "task"), "--allow-scripts")
    assert (run.code, "needs a container of its own" in run.text) == (2, True), run.text


def test_variables_are_filled_only_from_what_is_passed(monkeypatch):
    monkeypatch.setenv("TOKEN", "the host's")
    assert filled({"A": "${TOKEN:-none}", "B": "$TOKEN"}, {}) == {"A": "none", "B": "$TOKEN"}
    assert filled({"A": "Bearer ${TOKEN}"}, {"TOKEN": r"\1"}) == {"A": r"Bearer \1"}
    with pytest.raises(TrialError, match="--pass-env TOKEN"):
        filled({"A": "${TOKEN}"}, {})


@pytest.mark.parametrize(
    ("container", "words"),
    [
        ({"image": "a", "dockerfile": "Dockerfile"}, "has both"),
        ({"dockerfile": "Absent"}, "'Absent' was not found"),
        ({"workdir": "app"}, "an absolute path"),
        ({"memory": "1K"}, "64 megabytes or more"),
        ({"context": "."}, "applies only to a build"),
        ({"cpu": 1}, "Did you mean 'cpus'?"),
    ],
)
def test_a_wrong_container_is_named(tmp_path, container, words):
    case = {"id": "a", "prompt": "Go.", "checks": [{"contains": "x"}], "container": container}
    write(tmp_path, {"evals.json": {"cases": [case]}, "Dockerfile": "FROM a"})
    assert words in refusal(tmp_path / "evals.json")
