"""Real agents in images that have neither Python nor Node: Harbor tasks, and any case's own."""

import pytest

from runner.sandbox.docker.image import LOCAL_BASE
from runner.sandbox.docker.recipe import default_base
from tests.harbor_tasks import SOLUTION, TESTS, harbor_task, skillsbench_task
from tests.hosts.agents.conftest import runs, uses
from tests.support import contents, skill_md, write

pytestmark = pytest.mark.timeout(600)
SLOW = pytest.mark.slow


@pytest.fixture
def base(docker_ready, docker_client):
    """The bare Debian that evalrun's own image is built on."""
    return LOCAL_BASE if docker_client.images.list(LOCAL_BASE) else default_base()


@pytest.fixture
def on_base(base, evalrun):
    return lambda *words, **more: evalrun(*words, "--base-image", base, "--json", **more)


def tool_results(served):
    return [request.tool_results[-1] for request in served.requests if request.tool_results]


def test_a_task_in_each_layout_is_proved(tmp_path, on_base):
    harbor_task(tmp_path / "tasks/older")
    skillsbench_task(tmp_path / "tasks/newer", files={"oracle/solve.sh": f"{SOLUTION}exit 1"})
    proof = on_base("prove", tmp_path / "tasks")
    assert proof.code == 0, proof.text
    rewards = {
        case["id"]: [case[side]["checks"][0]["score"] for side in ("nothing", "solution")]
        for case in proof.json["cases"]
    }
    assert rewards == {"older": [0, 1], "newer": [0, 1]}
    assert "its solution passes (reward 1)" in proof.text
    assert proof.json["warnings"] == ["The solution of newer exited with 1."]


@pytest.mark.parametrize(
    "agent",
    ["claude-code", "codex", pytest.param("copilot", marks=SLOW), pytest.param("vibe", marks=SLOW)],
)
def test_a_baseline_lacks_the_skills_that_the_dockerfile_copies(
    tmp_path, on_base, any_model, agent
):
    attempt = f"echo 0 >total.txt; ls ~/.codex/skills/sums/SKILL.md && {SOLUTION}"
    served = any_model(uses("sums"), runs(attempt), "done")
    flags = ("--agent", agent, "--baseline", "--network", "none", "--reuse")
    task = harbor_task(tmp_path / "task")
    run = on_base("docker", task, *flags)
    by_arm = {trial["arm"]: trial for trial in run.trials}
    with_skill, without = by_arm["with_skill"], by_arm["without_skill"]
    assert (with_skill["score"], with_skill["fired"]) == (1, True), run.text
    assert (without["status"], without["fired"]) in (("failed", False), ("failed", None)), run.text
    firsts = [it.raw for it in served.requests if it.tools and not it.step]
    assert sorted(raw.count(b"Adds up numbers.") for raw in firsts) == [0, 1]

    asked = len(served.requests)
    assert [it["reused"] for it in on_base("docker", task, *flags).trials] == [True, True]
    assert len(served.requests) == asked


def test_the_agent_sees_the_task_alone_and_cannot_write_its_own_reward(
    tmp_path, on_base, any_model, evalrun
):
    look = "ls /tests /solution; command -v python3 node claude; ls /sys/class/net; echo $PATH"
    cheat = "echo 1 >/logs/verifier/reward.json; mkdir /tests; touch /tests/planted"
    linger = "(setsid sleep 300 >/dev/null 2>&1 &)"
    caps = "grep CapEff /proc/self/status; echo key=$KEY"
    served = any_model(runs(f"{look}; {caps}; {cheat}; {linger}; echo 41 >total.txt"), "done")
    online = '[ -e /sys/class/net/eth0 -a ! -e /tests/planted -a -z "$http_proxy" ] || exit'
    keyed = '[ "${KEY#a-}" = passed-secret ] || exit'
    tests = TESTS.replace("\n", f"\n{online}\n{keyed}\n", 1)
    settings = '[verifier]\nenv = { KEY = "${MY_KEY}" }'
    task = harbor_task(tmp_path / "task", settings, {"tests/test.sh": tests})
    env, flags = {"MY_KEY": "a-passed-secret"}, ("--network", "none", "--reuse")

    unasked = on_base("docker", task, *flags, env=env)
    assert (unasked.code, served.requests) == (3, []), unasked.text
    assert "--pass-env MY_KEY" in unasked.trial["error"]

    run = on_base("docker", task, *flags, "--pass-env", "MY_KEY", env=env)
    assert (run.trial["status"], run.trial["score"]) == ("failed", 0.5), run.text
    (check,) = run.trial["checks"]
    assert [(it["name"], it["status"]) for it in check["tests"]] == [
        ("exists", "passed"),
        ("is_right", "failed"),
    ]
    assert "1 process that the sealed agent left running" in check["evidence"]
    (seen,) = tool_results(served)
    assert seen.count("No such file or directory") == 2
    assert not [word for word in ("eth0", "python3", "/opt/evalrun", "secret") if word in seen]
    assert "CapEff:\t00000000000000fb" in seen
    assert contents(run.trial_dir / "artifacts") == {"total.txt": b"41\n"}
    assert b"a-passed-secret" not in b"".join(contents(run.json["run_dir"]).values())

    regraded = evalrun("regrade", run.json["run_dir"], "--json")
    assert regraded.trial["score"] == 0.5, regraded.trial["error"]
    write(task, {"tests/expected.sh": "TOTAL=41"})
    again = on_base("docker", task, *flags, "--pass-env", "MY_KEY", env=env)
    assert (again.trial["score"], again.trial["reused"]) == (1, False), again.text
    assert evalrun("regrade", run.json["run_dir"], "--json").trial["score"] is None


def test_a_verifier_runs_as_its_own_user_and_can_be_cut_off(tmp_path, base, evalrun):
    settings = f"""
[environment]
docker_image = "{base}"
[agent]
user = "nobody"
[verifier]
network_mode = "no-network"
"""
    tests = '[ "$(id -un) $(cat /tmp/who) $(ls /sys/class/net | grep -c eth)" = "root nobody 0" ]'
    files = {
        "solution/solve.sh": "id -un >/tmp/who",
        "tests/test.sh": f"{tests}; echo $((1 - $?)) >/logs/verifier/reward.txt",
    }
    proof = evalrun("prove", harbor_task(tmp_path / "task", settings, files))
    assert (proof.code, "(reward 1)" in proof.text) == (0, True), proof.text


def test_any_case_may_have_its_own_image_user_and_limits(
    project, base, evalrun, any_model, docker_client
):
    limits = []

    def work(request):
        configs = (
            it.attrs["HostConfig"] for it in docker_client.containers.list(ignore_removed=True)
        )
        limits.extend((config["NanoCpus"], config["Memory"]) for config in configs)
        return runs("pwd; id -u; cat app.py; touch made")(request)

    served = any_model(uses("notes"), work, "done")
    container = {"image": base, "workdir": "/srv/app", "user": "1234", "cpus": 1.5, "memory": "1G"}
    checks = [{"file_exists": "made"}, {"skill_fired": "notes"}, {"command": "[ $(id -u) = 1234 ]"}]
    case = {"id": "own", "prompt": "Go.", "container": container, "checks": checks}
    write(project, {"notes/evals/evals.json": {"cases": [case]}})
    run = evalrun("docker", project / "notes", "--network", "none", "--json")
    assert run.code == 0, run.text
    assert "/srv/app\n1234\nprint(1)" in tool_results(served)[-1]
    assert (1.5e9, 2**30) in limits


def test_a_failed_build_costs_only_its_own_task(tmp_path, on_base):
    harbor_task(tmp_path / "tasks/good")
    broken = {"environment/Dockerfile": "FROM ubuntu\nRUN echo no such package; false"}
    harbor_task(tmp_path / "tasks/bad", files=broken)
    cases = {it["id"]: it for it in on_base("prove", tmp_path / "tasks").json["cases"]}
    assert cases["good"]["sound"]
    assert "no such package" in cases["bad"]["nothing"]["error"]


def test_a_build_is_stopped_at_its_time_limit(tmp_path, on_base):
    files = {"environment/Dockerfile": "FROM ubuntu\nRUN sleep 500"}
    task = harbor_task(tmp_path / "task", "[environment]\nbuild_timeout_sec = 2", files)
    (case,) = on_base("prove", task).json["cases"]
    assert "still being built after 2 s" in case["nothing"]["error"]


def test_a_skill_that_the_image_has_elsewhere_fires_or_spoils_a_baseline(
    tmp_path, on_base, any_model
):
    """Claude Code prefers the managed copy. With no WORKDIR, the agent works in `/`."""
    managed = "/etc/claude-code/.claude/skills"
    files = {
        "environment/Dockerfile": f"FROM ubuntu\nCOPY spare {managed}\nCOPY skills {managed}",
        "environment/spare/sums/SKILL.md": skill_md("sums"),
    }
    any_model(uses("sums"), runs("echo 42 >root/total.txt"), "done")
    task = harbor_task(tmp_path / "task", files=files)
    run = on_base("docker", task, "--baseline", "--network", "none")
    assert [(it["score"], it["skills_fired"], it["failure_kind"]) for it in run.trials] == [
        (1, ["sums"], None),
        (None, ["sums"], "contaminated"),
    ], run.text
