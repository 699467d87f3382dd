"""`check`, `init`, `--dry-run` and whole runs, on a repository."""

import pytest

from runner.scripted.script import Reply, call
from tests.catalog.repositories import QUERIES, TASK, commit_all, plugin, repository, skill
from tests.support import contents, skill_md, write

NOTED = {"evals": [TASK["evals"][0] | {"mood": "calm"}]}


@pytest.fixture
def kitchen(tmp_path):
    return repository(
        tmp_path,
        plugin("plugins/drinks") | skill("plugins/drinks/skills/tea", NOTED),
        {"plugins/drinks/skills/tea/evals/triggers.json": QUERIES},
        skill("skills/jam", NOTED) | skill("skills/soup", "{") | skill("skills/bread"),
        {"skills/jam/assets/evals.json": TASK},
    )


def test_check_prints_a_table_by_skill_and_each_warning_once(evalrun, kitchen):
    done = evalrun("check")
    assert done.code == 2
    assert [line.split() for line in done.stdout.splitlines()[:7]] == [
        ["Skill", "Cases", "Queries", "Problems", "Path"],
        ["soup", "0", "0", "1", "skills/soup"],
        ["jam", "1", "0", "0", "skills/jam"],
        ["tea", "1", "2", "0", "plugins/drinks/skills/tea"],
        [],
        "No suite (`evalrun init` starts one for each)".split(),  # noqa: SIM905
        ["bread"],
    ]
    assert "skills/jam/assets/evals.json: it lies among" in done.stdout
    assert "Error: skills/soup/evals/evals.json:1" in done.stderr
    assert done.text.count("'mood'") == 1 and "(and in 1 more file)" in done.stderr
    assert str(kitchen) not in done.text
    assert "jam/1 (task): Go." in evalrun("check", "--cases").stdout


def test_check_gives_skills_skipped_and_the_good_cases_as_json(evalrun, kitchen):
    found = evalrun("check", "--suite", "plugins", "--suite", "skills", "--json").json
    assert {(s["name"], s["plugin"], s["path"]) for s in found["skills"]} == {
        ("tea", "drinks", str(kitchen / "plugins/drinks/skills/tea")),
        *((name, None, str(kitchen / "skills" / name)) for name in ("jam", "soup", "bread")),
    }
    assert sorted(case["skill"] for case in found["cases"]) == ["jam", "tea", "tea", "tea"]
    assert [each["path"] for each in found["skipped"]] == [
        f"{kitchen}/skills/jam/assets/evals.json"
    ]
    assert [error["file"] for error in found["errors"]] == [
        f"{kitchen}/skills/soup/evals/evals.json"
    ]


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (skill_md(description="Tea.\nkeywords: [@kettle]"), "SKILL.md:4: the frontmatter is not"),
        ("No frontmatter.", "SKILL.md:1: there is no frontmatter"),
        ("---\nname: tea\n---\n", "SKILL.md: it has no `description`"),
    ],
)
def test_check_reports_a_broken_skill_that_has_no_suite(evalrun, tmp_path, text, said):
    write(tmp_path, {"SKILL.md": text})
    done = evalrun("check")
    assert done.code == 2 and f"Warning: {said}" in done.stderr and "No suite" in done.stderr


def test_init_starts_a_suite_for_each_skill_that_has_none(evalrun, kitchen):
    write(kitchen, skill("skills/rice") | skill("skills/far") | {"tests/far/evals.json": TASK})
    before = contents(kitchen)
    assert evalrun("init").code == 0
    after = contents(kitchen)
    assert after.keys() - before.keys() == {
        f"skills/{s}/evals/evals.yaml" for s in ("bread", "rice")
    }
    assert before.items() <= after.items()
    again = evalrun("init")
    assert again.code == 2 and "has a suite already" in again.stderr


def test_a_path_takes_the_place_of_the_default_suite(evalrun, kitchen):
    write(kitchen, {"evalrun.yaml": "suite: skills/jam\n"})

    def skills(*paths):
        return {t["skill"] for t in evalrun("run", *paths, "--dry-run", "--json").json["trials"]}

    assert (skills(), skills("tea")) == ({"jam"}, {"tea"})


def test_a_dry_run_names_the_skills_the_trials_and_the_model(evalrun, kitchen):
    done = evalrun("run", "--dry-run", "--model", "haiku")
    for said in (
        "9 trials of",
        "soup/evals.json (with_skill x1): would be an error",
        "Model: haiku",
        "4 skills, of which a trial gets 1 to 4: bread, drinks:tea, jam, soup",
    ):
        assert said in done.stdout
    assert "Case soup/evals.json would be an error. evals.json:1" in done.stderr


def test_a_bad_file_is_an_error_and_the_rest_run_each_with_its_skill(
    evalrun, tmp_path, model, claude
):
    server = model(call("Bash", command="echo got-$(ls .claude/skills)"), "done")
    root = write(tmp_path / "r", skill("tea", TASK) | skill("pantry/jam", TASK) | skill("x/y", "{"))
    commit_all(root)
    done = evalrun("local", "--json", cwd=root)
    assert done.code == 3
    assert {case["id"]: (case["skill"], case["status"]) for case in done.json["cases"]} == {
        "tea/1": ("tea", "passed"),
        "pantry/jam/1": ("jam", "passed"),
        "x/y/evals.json": ("y", "error"),
    }
    seen = {text.strip() for request in server.requests for text in request.tool_results}
    assert seen == {"got-tea", "got-jam"}
    assert (
        evalrun("regrade", done.json["run_dir"], "--json").json["summary"] == done.json["summary"]
    )


def test_triggers_runs_a_marketplace_from_its_root(evalrun, tmp_path, model, claude):
    model(
        lambda request: (
            call("Skill", skill="drinks:tea") if "Yes?" in request.prompt else Reply(text="no")
        )
    )
    listing = {"name": "kitchen", "plugins": [{"name": "drinks", "source": "./plugins/drinks"}]}
    files = plugin("plugins/drinks") | skill("plugins/drinks/skills/tea", QUERIES)
    root = write(tmp_path / "r", files | skill("template"))
    commit_all(write(root, {".claude-plugin/marketplace.json": listing}))
    done = evalrun("triggers", "--runs", "1", "--isolation", "local", "--json", cwd=root)
    assert (done.code, done.json["arms"][0]["skills"]) == (0, ["tea"])
    assert [trial["fired"] for trial in done.trials] == [True, False]


def test_plugins_that_share_a_folder_stage_only_what_each_needs(evalrun, tmp_path):
    entries = [{"name": name, "source": "./", "skills": [f"./{name}"]} for name in "abc"]
    files = skill("a", TASK, "See ../b/notes.md.") | skill("b", TASK) | skill("c", QUERIES[:1])
    files |= {"b/notes.md": "Notes.", "shared.md": "For all.", ".gitignore": "*.log", "a/x.log": ""}
    write(tmp_path, files | {".claude-plugin/marketplace.json": {"name": "m", "plugins": entries}})
    commit_all(tmp_path)
    trials = evalrun("run", "--dry-run", "--json").json["trials"]
    got = {t["skill"]: {p for p in t["installed"] if "/." not in p} for t in trials}
    assert got == {
        "a": {f"plugins/a/{p}" for p in ("a/SKILL.md", "b/SKILL.md", "b/notes.md", "shared.md")},
        "b": {f"plugins/b/{p}" for p in ("b/SKILL.md", "b/notes.md", "shared.md")},
        "c": {f"plugins/{name}/{name}/SKILL.md" for name in "abc"},
    }


def test_a_project_that_is_its_only_tested_skills_plugin_stays_visible(evalrun, tmp_path):
    commit_all(write(tmp_path, plugin(".", "p") | skill("skills/a", TASK) | {"app.py": ""}))
    plan = evalrun("run", "--dry-run", "--json").json
    assert (plan["project"]["files"], plan["trials"][0]["skills"]) == (["app.py"], ["p:a"])
