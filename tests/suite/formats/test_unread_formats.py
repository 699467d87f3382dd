"""A format that is not read is named, whether the user gives its file or a folder above it."""

from pathlib import Path

import pytest

from runner.errors import UsageError
from runner.suite.load import load_suite, read_suites
from tests.suite.reading import only_case, theirs
from tests.support import skill_md, write

PROSE = "# Coast\n\nGoal: a safe walk.\nIt should: check the tide: twice\n"
FORMATS = {
    "Markdown scenarios": {"coast/scenario.md": PROSE, "coast/prompt.txt": "Plan a walk."},
    "Cases in plain text": {"queries.txt": "Plan a walk.\nFix my bike.\n"},
    "Prompts with no rubric": {"coast/task.md": PROSE},
    "Vercel's agent-eval tasks": {"coast/PROMPT.md": PROSE, "coast/EVAL.ts": "test()"},
    "Evals written as programs": {"coast.eval.ts": "export default { prompt: `a: b` };"},
    "Gherkin features": {"coast.feature": "Feature: walks\n  Scenario: coast\n"},
    "Suites in TOML": {"evals.toml": '[[cases]]\nprompt = "Plan a walk."\n'},
    "Workbooks": {"cases.xlsx": b"PK\x03\x04\x00\x00"},
    "promptfoo's prompt templates": {
        "promptfooconfig.yaml": "prompts: ['Walk to {{place}}']\ntests: [{vars: {place: Deal}}]"
    },
    "waza's task files": {"eval.yaml": "skill: walks\ntasks: ['tasks/*.yaml']"},
}


@pytest.mark.parametrize("name", FORMATS)
def test_each_is_named(name):
    write(Path("walks"), {"SKILL.md": skill_md("walks")})
    write(Path("walks/evals"), FORMATS[name])
    (skipped,) = read_suites(["walks"]).skipped
    assert skipped.reason.startswith(name)
    with pytest.raises(UsageError, match=f"{name}.* are not read"):
        load_suite(Path("walks/evals", next(iter(FORMATS[name]))))


@pytest.mark.parametrize("text", [PROSE, "- Plan a walk\n- Fix my bike\n"])
def test_any_markdown_file_that_the_user_gives_is_named(text):
    write(Path.cwd(), {"plan.md": text})
    with pytest.raises(UsageError, match="Markdown scenarios are not read"):
        load_suite("plan.md")


def test_a_suite_is_still_read_under_any_file_name():
    assert only_case(theirs(assertions=["Is safe"]), "evals.md").prompt == "p"


def test_a_readme_among_evals_is_no_format():
    files = {
        "README.md": PROSE,
        "EVAL.md": PROSE,
        "run.py": "",
        "evals.json": theirs(assertions=["Is safe"]),
    }
    write(Path("walks/evals"), files)
    assert read_suites(["walks"]).skipped == ()
