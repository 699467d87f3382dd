"""Checks that run a script of the skill's or the suite's, and checks on folders and globs."""

import json
import subprocess
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from runner.scripted.script import call
from runner.suite import imported
from runner.suite.load import load_suite
from runner.suite.scripts import scripts_run, with_fallbacks
from tests.suite.reading import theirs
from tests.support import skill_md, write

LINT = """\
import pathlib, sys
from rules import WORD
assert (pathlib.Path(__file__).parents[1] / "SKILL.md").exists()
sys.exit(WORD not in open(sys.argv[1]).read())
"""
SKILL = {
    "SKILL.md": skill_md("walks"),
    "scripts/lint.py": LINT,
    "scripts/rules.py": "WORD = 'tide'",
    "scripts/made.sh": "exit 1",
    "evals/grade.sh": "grep -q tide notes/plan.md",
}


@pytest.mark.parametrize(
    ("text", "run"),
    [
        ("node --check scripts/a.js", ["scripts/a.js"]),
        ("A=1 python3 -u 'a.py' b.py", ["a.py"]),
        ("cd out && uv run ./a.py | bin/sum", ["./a.py", "bin/sum"]),
        ('test "$(bash a.sh)" = 3', ["a.sh"]),
        ("if ! timeout 5 npx tsx a.ts; then exit 1; fi", ["a.ts"]),
        ("test -f scripts/a.py && grep -q python scripts/a.py", []),
        ("python -m json.tool out.json", []),
    ],
)
def test_only_a_file_that_is_run_counts(text, run):
    assert [path for path, _ in scripts_run(text)] == run


@given(st.lists(st.sampled_from(["sh a.sh", "echo a.sh", 'echo "$(sh a.sh)"', "sh 'a.sh'"])))
def test_any_command_does_the_same_with_its_script_elsewhere(tmp_path_factory, commands):
    here, empty = tmp_path_factory.mktemp("it's here"), tmp_path_factory.mktemp("empty")
    write(here, {"a.sh": "echo ran"})
    text = " && ".join(commands[:3])
    moved = f'D="{here}"\n' + with_fallbacks(text, {"a.sh": ("D", "a.sh")})
    printed = [
        subprocess.check_output(["bash", "-c", script], cwd=folder)
        for script, folder in ((text, here), (moved, empty))
    ]
    assert printed[0] == printed[1]


def homes(command, **keys):
    suite = theirs(assertions=[{"type": "command_succeeds", "command": command}], **keys)
    write(Path("project"), {".git/HEAD": "", "scripts/rules.py": ""})
    write(Path("project/walks"), SKILL | {"evals/evals.json": suite})
    (check,) = load_suite("project").cases[0].checks
    return {home.folder.name: home.scripts for home in check.script.homes}


@pytest.mark.parametrize(
    "path", ["scripts/lint.py", "walks/scripts/lint.py", ".claude/skills/walks/scripts/lint.py"]
)
def test_a_skills_script_is_found_by_each_path_to_it(path):
    assert homes(f"python3 {path} a.md") == {"walks": {path: "scripts/lint.py"}}


def test_a_script_that_the_workspace_is_given_needs_no_home():
    assert homes("python3 scripts/rules.py") == {}
    assert homes("python3 scripts/lint.py", files=["scripts"]) == {}
    assert homes("python3 scripts/absent.py") == {}


def test_a_script_beside_a_suite_in_any_folder_is_found():
    checks = [{"command": "sh grade.sh"}, {"command": "sh qa/grade.sh"}]
    files = {".git/HEAD": "", "qa/grade.sh": "", "qa/a.json": theirs(assertions=checks)}
    beside, in_project = load_suite(write(Path("project"), files) / "qa/a.json").cases[0].checks
    assert [home.folder.name for home in beside.script.homes] == ["qa"]
    assert in_project.script.homes == ()


def test_an_imported_suite_keeps_its_graders_and_not_the_skill():
    homes("sh grade.sh && python3 scripts/lint.py a.md")
    imported.add(load_suite("project"), "kept")
    evals, skill = imported.load("kept").cases[0].checks[0].script.homes
    Path("project/walks/evals/grade.sh").unlink()
    assert (evals.folder / "grade.sh").is_file()
    assert skill.folder == Path("project/walks").resolve()


def test_the_checks_give_the_same_verdicts_in_both_arms(mode, model, evalrun, tmp_path):
    expected = [
        ({"command": "python3 scripts/lint.py notes/plan.md"}, True),
        ({"command": "python3 scripts/lint.py notes/other.md"}, False),
        ({"command": "bash grade.sh"}, True),
        ({"command": "bash scripts/made.sh"}, True),
        ({"command": "test -f scripts/lint.py"}, False),
        ({"command": 'grep -q tide "$CLAUDE_SKILL_DIR/scripts/rules.py"'}, True),
        ({"type": "file_matches_glob", "glob": "**/*.md", "content_pattern": "t[aeiou]de"}, True),
        ({"type": "file_matches_glob", "glob": "notes/*.md", "content_pattern": "b.y"}, False),
        ({"type": "file_matches_glob", "glob": "notes/*.txt"}, False),
        ({"type": "dir_exists", "path": "notes/"}, True),
        ({"type": "dir_exists", "path": "maps/**/empty"}, True),
        ({"type": "dir_exists", "path": "notes/plan.md"}, False),
        ({"type": "dir_not_exists", "path": "maps"}, False),
        ({"type": "max_file_count", "path": "notes", "max": 2}, True),
        ({"type": "max_file_count", "path": "notes", "max": 1}, False),
    ]
    suite = theirs(assertions=[check for check, _ in expected])
    skill = write(tmp_path / "walks", SKILL | {"evals/evals.json": suite})
    work = "mkdir -p notes scripts maps/old/empty; echo tide > notes/plan.md; touch notes/other.md"
    model(call("Bash", command=f"{work}; echo true > scripts/made.sh"), "done")
    flags = ["--allow-scripts"] if mode == "local" else []
    done = evalrun(mode, "--suite", skill, "--baseline", "--runs", "1", "--json", *flags)
    trials = done.json["cases"][0]["trials"]
    assert len({trial["arm"] for trial in trials}) == 2, done.stderr
    for trial in trials:
        graded = json.loads(Path(done.json["run_dir"], trial["dir"], "grading.json").read_text())
        passed = [each["passed"] for each in graded["expectations"]]
        assert passed == [passes for _, passes in expected], graded
