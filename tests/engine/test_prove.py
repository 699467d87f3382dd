"""`evalrun prove`, with no credential and no model."""

import pytest

from tests.support import DUMMY_KEY, run_evalrun, write

BETA = {"file_contains": {"path": "CHANNEL", "text": "beta"}}
SOLVE = "echo beta > CHANNEL"
CASES = {
    "sound": {
        "solution": SOLVE,
        "checks": [BETA, {"contains": "done"}, {"tool_called": "Bash"}],
        "expectations": ["It is tidy."],
    },
    "already-true": {"setup": SOLVE, "checks": [BETA, {"not_contains": "sorry"}]},
    "wrong": {"solution": "echo alpha > CHANNEL", "checks": [BETA]},
    "crashes": {"solution": "echo oops; exit 4", "checks": [BETA]},
    "answers": {"solution": 'echo 41 > "$EVALRUN_ANSWER_FILE"', "checks": [{"contains": "42"}]},
    "prose": {"checks": [{"skill_fired": True}], "expectations": ["It is tidy."]},
    "outvotes-the-judge": {
        "pass_score": 0.5,
        "checks": [{"command": "true"}],
        "expectations": ["It is tidy."],
    },
    "typo": {"checks": [{"command": "python3 grde.py"}]},
    "bad-set-up": {"setup": "exit 3", "solution": SOLVE, "checks": [BETA]},
}


@pytest.fixture
def prove(project, claude):
    def run(cases, *flags, mode="local", **keywords):
        listed = [{"id": name, "prompt": "Go."} | case for name, case in cases.items()]
        write(project, {"notes/evals/evals.json": {"cases": listed}})
        return run_evalrun("prove", project / "notes", "--isolation", mode, *flags, **keywords)

    return run


def test_each_kind_of_fault_is_found(prove):
    proved = prove(CASES, "--allow-scripts", "--json")
    cases = {case["id"]: case for case in proved.json["cases"]}
    assert proved.code == proved.json["exit_code"] == 1
    assert {name: [it["kind"] for it in case["problems"]] for name, case in cases.items()} == {
        "sound": [],
        "already-true": ["nothing_passes"],
        "wrong": ["solution_fails"],
        "crashes": ["solution_fails"],
        "answers": ["solution_fails"],
        "prose": [],
        "outvotes-the-judge": ["nothing_passes"],
        "typo": [],
        "bad-set-up": ["cannot_run"],
    }
    assert [name for name, case in cases.items() if case["needs_judge"]] == ["prose"]
    assert [name for name, case in cases.items() if case["notes"]] == ["typo"]
    for words in ("passes 1 check; 3 not tried", "exited with 4", "“alpha”", "Not sound: 6 of 9"):
        assert words in proved.stderr


def test_a_sound_suite_exits_0_and_no_credential_reaches_its_scripts(prove, mode, model, project):
    served = model("done")
    write(project, {"notes/evals/solve.sh": f"! env | grep {DUMMY_KEY} && {SOLVE}"})
    hidden = 'test -z "$(find . -name solve.sh)"'
    case = {"solution": "solve.sh", "checks": [BETA, {"command": hidden}]}
    proved = prove({"a": case, "b": CASES["prose"]}, "--allow-scripts", mode=mode)
    assert (proved.code, served.requests) == (0, [])
    assert "its solution passes" in proved.stdout
    assert "Only a judge could decide: b." in proved.stdout


def test_a_solution_runs_on_this_machine_only_where_allowed(prove, tmp_path):
    proved = prove({"a": {"solution": f"touch {tmp_path}/ran", "checks": [BETA]}})
    assert (proved.code, "--allow-scripts" in proved.stderr) == (2, True)
    assert not (tmp_path / "ran").exists()


def test_a_run_never_runs_a_solution(model, run_suite):
    model("done")
    assert run_suite("local", {"solution": SOLVE, "checks": [BETA]}).trial["status"] == "failed"


def test_a_model_answer_under_that_key_is_only_a_warning(prove):
    proved = prove({"a": {"solution": {"steps": ["Think."]}, "checks": [BETA]}})
    assert (proved.code, "'solution' is no script" in proved.stderr) == (0, True)
