"""`--changed-since`."""

import subprocess

import pytest

from tests.support import skill_md, write


def commit(root):
    git = ["git", "-C", root, "-c", "user.name=a", "-c", "user.email=a@example.invalid"]
    for step in (["init", "-qb", "main"], ["add", "-A"], ["commit", "-qm", "Start"]):
        subprocess.run([*git, *step], check=True, capture_output=True)


def two_skills(root):
    for name in ("tea", "coffee"):
        task = {"id": f"{name}-task", "prompt": "Use menu.txt", "checks": [{"contains": "done"}]}
        task |= {"files": ["in.txt"], "setup": {"script": "up.sh"}} if name == "tea" else {}
        query = {"id": f"{name}-query", "query": "Hello", "should_trigger": False, "runs": 1}
        files = {"evals/evals.json": {"cases": [task], "triggers": [query]}, "evals/in.txt": "x"}
        write(root / "skills" / name, files | {"SKILL.md": skill_md(name), "evals/up.sh": "true"})
    commit(write(root, {"README.md": "x", "menu.txt": "x"}))
    return root


@pytest.mark.parametrize(
    ("path", "content", "chosen", "reason"),
    [
        ("skills/tea/SKILL.md", skill_md("tea", body="New"), "tea-task", "in the skill tea"),
        ("skills/tea/notes.md", "Untracked", "tea-task", "in the skill tea"),
        (
            "skills/tea/SKILL.md",
            skill_md("tea", "New"),
            "coffee-query tea-query tea-task",
            "frontm",
        ),
        ("skills/milk/SKILL.md", skill_md("milk"), "coffee-query tea-query", "frontmatter of milk"),
        ("skills/tea/evals/in.txt", "y", "tea-task", "which the case uses"),
        ("skills/tea/evals/up.sh", "false", "tea-task", "up.sh changed"),
        ("menu.txt", "y", "coffee-task tea-task", "which the case names"),
        ("README.md", "y", "", "No case is affected by the changes since main"),
    ],
)
def test_a_change_chooses_the_cases_that_it_can_affect(
    cli, tmp_path, path, content, chosen, reason
):
    write(two_skills(tmp_path), {path: content})
    done = cli("run", "--changed-since", "main", "--dry-run", "--json")
    ids = sorted({trial["case"].rpartition("/")[2] for trial in done.json["trials"]})
    assert (done.code, ids) == (0, chosen.split())
    assert reason in done.stderr


def test_with_no_change_nothing_is_needed_and_a_bad_ref_is_refused(cli, tmp_path):
    two_skills(tmp_path)
    done = cli("run", "--changed-since", "main", "--json")
    assert (done.code, done.json["cases"]) == (0, [])
    done = cli("run", "--changed-since", "nowhere")
    assert done.code == 2
    assert "fetch-depth: 0" in done.stderr
