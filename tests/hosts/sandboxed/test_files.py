"""What reaches a sandbox and what is hidden from it, seen as the agent's shell sees it."""

import shutil
import subprocess
import zipfile
from pathlib import Path

import pytest

from runner.paths import on_disk
from runner.scripted.script import call
from tests.support import missing, skill_md, write

BODY = "Group the commits by audience.\nPut the breaking changes first, each with its migration.\n"
SUITE = {"id": "one", "prompt": "Write the notes for 1.2", "checks": [{"contains": "done"}]}


def git(folder, *arguments):
    who = ("-c", "user.name=t", "-c", "user.email=t@example.invalid")
    return subprocess.check_output(["git", "-C", folder, *who, *arguments], text=True).strip()


def commit(folder, message="Add"):
    git(folder, "add", "--all")
    git(folder, "commit", "--quiet", "--message", message)
    return git(folder, "rev-parse", "HEAD")


@pytest.fixture
def shell(model, run_suite):
    """`shell(script, suite, *flags)` gives what the script printed in each arm, and the run."""

    def run(script, suite=None, *flags, mode="local"):
        model(call("Bash", command=f"({script}) >out 2>&1; true"), "done")
        done = run_suite(mode, {"cases": [SUITE]} | (suite or {}), *flags)
        folder = Path(done.json["run_dir"])
        return {
            t["arm"]: (folder / t["dir"] / "artifacts/out").read_text() for t in done.trials
        }, done

    return run


def test_copies_of_the_skill_and_of_the_answers_are_hidden_and_named(project, shell):
    write(project, {"notes/SKILL.md": skill_md(body=BODY), "shared/guide.md": "Say it plainly."})
    (project / "notes/references").symlink_to("../shared")
    copies = {
        "mirror/SKILL.md": skill_md(body="An older text."),
        ".cursor/rules/notes.mdc": f"# Notes\n{BODY.replace('audience.', 'audience.  ')}More.",
        "log.json": {"message": f"Loaded:\n{BODY}"},
        "old/cases.yaml": "- ask: Write the notes for 1.2\n  want: done\n",
        "notes/notes-workspace/iteration-1/answer.md": "An answer.",
    }
    kept = {
        "README.md": "Group the commits by audience.",
        "b/SKILL.md": skill_md("b", body="Other."),
    }
    write(project, copies | kept)
    with zipfile.ZipFile(project / "notes.skill", "w") as archive:
        archive.writestr("notes/SKILL.md", skill_md())

    seen, run = shell("find . -type f -not -path './.git/*' | sort", None, "--baseline")

    files = ["./README.md", "./app.py", "./b/SKILL.md", "./out"]
    installed = ["./.claude/skills/notes/SKILL.md", "./.claude/skills/notes/references/guide.md"]
    assert sorted(seen["without_skill"].split()) == files
    assert sorted(seen["with_skill"].split()) == installed + files
    said = " ".join(run.json["warnings"])
    names = ("mirror", "notes.mdc", "log.json", "cases.yaml", "-workspace", "notes.skill", "shared")
    assert [name for name in names if name not in said] == []


def test_a_fixture_that_is_the_skill_is_withheld_from_the_baseline(project, shell):
    write(project, {"notes/evals/in/SKILL.md": skill_md(), "notes/evals/in/a.txt": "Other."})
    seen, run = shell("ls in", {"cases": [SUITE | {"files": ["in"]}]}, "--baseline")
    assert [sorted(text.split()) for text in seen.values()] == [["SKILL.md", "a.txt"], ["a.txt"]]
    assert "in/SKILL.md is a copy of the skill" in " ".join(run.json["warnings"])


def test_history_has_its_branches_but_no_version_of_the_skill_or_the_answers(mode, project, shell):
    git(project, "checkout", "--quiet", "-b", "trunk")
    write(project, {"first/notes/SKILL.md": "SECRET-PLACE", "notes/evals/old.json": "SECRET-KEY"})
    start = commit(project)
    git(project, "update-ref", "refs/remotes/origin/trunk", start)
    git(project, "symbolic-ref", "refs/remotes/origin/HEAD", "refs/remotes/origin/trunk")
    git(project, "checkout", "--quiet", "-b", "feature")
    shutil.rmtree(project / "first")
    write(project, {"app.py": "print(2)\n", "notes/SKILL.md": skill_md(body="SECRET-BODY")})
    commit(project, "data 5\nM 100644 0 notes/SKILL.md")
    script = f"""git branch --show-current; git diff --name-only origin/HEAD...; git status -s
        git diff --name-only {start[:8]}; git cat-file --batch-all-objects --batch | grep -ac SECRET
        git log -1 --format=%B"""
    case = SUITE | {"prompt": f"Review the work since {start[:8]}"}

    seen, _ = shell(script, {"include": {"git_history": True}, "cases": [case]}, mode=mode)

    assert seen["with_skill"].splitlines()[:7] == [
        *("feature", "app.py", "?? out", "app.py", "0"),
        *("data 5", "M 100644 0 notes/SKILL.md"),
    ]


def test_files_arrive_as_the_user_has_them(mode, project, shell):
    sample = write(project / "notes/evals/sample", {"a.txt": "one"})
    git(sample, "init", "--quiet", "--initial-branch=topic")
    commit(sample, "OWN-HISTORY")
    (sample / "link").symlink_to("a.txt")
    for folder in (sample / "inbox", project / "empty", project / "notes/out-tray"):
        folder.mkdir()
    text = skill_md(body="Run ~/.claude/skills/notes/dist/run.sh on table.bin.")
    built = {"notes/dist/run.sh": "echo BUILT", "notes/table.bin": "", "notes/private.bin": ""}
    write(project, {".gitignore": "dist/\n*.bin\n", "notes/SKILL.md": text, **built})
    script = """git -C sample log --format=%s%d; readlink sample/link; ls -d sample/inbox empty
        sh ~/.claude/skills/notes/dist/run.sh; ls ~/.claude/skills/notes/
        git init -q new && git -C new commit -q --allow-empty -m x && echo COMMITTED"""

    seen, run = shell(script, {"cases": [SUITE | {"files": ["sample"]}]}, mode=mode)

    assert sorted(seen["with_skill"].splitlines()) == sorted(
        [
            *("OWN-HISTORY (HEAD -> topic)", "a.txt", "empty", "sample/inbox", "BUILT"),
            *("SKILL.md", "dist", "out-tray", "table.bin", "COMMITTED"),
        ]
    )
    assert "private.bin is left out: ignored by git" in " ".join(run.json["warnings"])


def test_an_old_version_has_its_own_links_its_plugin_and_the_build_output(project, shell):
    manifest = {"name": "kit", "skills": ["./notes"]}
    files = {".claude-plugin/plugin.json": manifest, "shared/v": "old", "dist/b": " built"}
    write(project, files | {".gitignore": "dist/\n", ".gitattributes": "shared export-ignore\n"})
    (project / "notes/data").symlink_to("../shared")
    commit(project)
    write(project, {"shared/v": "new"})

    script = "cat app.py; cd ../evalrun/plugins/kit && cat notes/data/v dist/b; ls notes"
    seen, _ = shell(script, None, "--against", "HEAD")

    assert {arm: text.split() for arm, text in seen.items()} == {
        "with_skill": ["print(1)", "new", "builtSKILL.md", "data"],
        "old_skill": ["print(1)", "old", "builtSKILL.md", "data"],
    }


def test_a_marketplace_entry_brings_only_its_own_skills(project, model, run_suite):
    entries = [{"name": f"{n}-kit", "source": "./", "skills": [f"./{n}"]} for n in ("notes", "pdf")]
    write(project, {".claude-plugin/marketplace.json": {"plugins": entries}})
    write(project, {"pdf/SKILL.md": skill_md("pdf"), "skills/x/SKILL.md": skill_md("x")})
    served = model(call("Skill", skill="notes"), "done")
    run = run_suite("local", {"checks": [{"skill_fired": "notes"}]})
    assert (run.code, run.trial["skills_fired"]) == (0, ["notes-kit:notes"])
    assert [name for name in served.requests[0].skills if ":" in name] == ["notes-kit:notes"]


@pytest.fixture
def ignoring_case(tmp_path):
    """A folder on a disk that ignores letter case, as a Mac's does."""
    folder, image = tmp_path / "disk", tmp_path / "disk.img"
    folder.mkdir()
    if (tmp_path / "DISK").exists():
        yield folder
        return
    with image.open("wb") as file:
        file.truncate(8 * 2**20)
    try:
        subprocess.run(["mkntfs", "-FQq", image], check=True, capture_output=True)
        subprocess.run(["lowntfs-3g", "-o", "ignore_case", image, folder], check=True)
    except (OSError, subprocess.CalledProcessError):
        missing("ntfs-3g, and the right to mount")
    yield folder
    subprocess.run(["umount", folder], check=True)


@pytest.mark.slow
def test_a_path_in_another_letter_case_hides_the_same(ignoring_case, evalrun):
    files = {
        "app.py": "",
        "skills/notes/SKILL.md": skill_md(),
        "skills/notes/evals/a.json": [SUITE],
    }
    root = write(ignoring_case / "repo", files | {".git/HEAD": ""})
    typed = ignoring_case / "Repo/Skills/Notes"
    assert on_disk(typed) == root / "skills/notes"
    planned = evalrun("local", "--suite", typed, "--baseline", "--dry-run", "--json").json
    assert planned["project"]["files"] == ["app.py"]
    assert planned["trials"][0]["installed"] == [".claude/skills/notes/SKILL.md"]
