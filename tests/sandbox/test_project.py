import subprocess
from functools import partial

import pytest

from runner.errors import UsageError
from runner.hosts.agents.claude_code.agent import CLAUDE_CODE
from runner.sandbox.project import selection as selecting
from runner.sandbox.project.history import History
from runner.sandbox.project.selection import find_project
from runner.sandbox.project.snapshot import take_snapshot
from runner.suite.model import Include
from tests.support import write

select = partial(selecting.select, config_names=CLAUDE_CODE.layout.config_names)
FILES = {
    ".gitignore": "build/\n*.log\n",
    ".env.example": "",
    "a.py": "",
    "sub/.gitignore": "!kept.log\n",
    "sub/kept.log": "",
}
LEFT_OUT = dict.fromkeys(
    ["build/x", "debug.log", ".env", "sub/.env.local", "CLAUDE.md", "sub/AGENTS.md", ".mcp.json"],
    "",
) | {".claude/settings.json": "", "evals/key.json": ""}


def git(folder, *arguments):
    who = ("-c", "user.name=t", "-c", "user.email=t@example.invalid")
    return subprocess.check_output(["git", "-C", folder, *who, *arguments], text=True)


@pytest.mark.parametrize("in_git", [True, False])
def test_the_agent_sees_only_the_projects_own_files(tmp_path, in_git):
    root = write(tmp_path / "p", FILES | LEFT_OUT)
    if in_git:
        git(root, "init", "-q")
    hidden = {root / "evals": "the suite"}
    assert {*select(root, Include(), hidden).files} == {*FILES}
    everything = Include(ignored=True, env_files=True, agent_config=True)
    assert {*select(root, everything, hidden).files} == {*FILES, *LEFT_OUT} - {"evals/key.json"}


def test_a_nested_repository_keeps_its_ignored_files_out(tmp_path):
    root = write(tmp_path / "p", {"lib/.gitignore": "secret", "lib/secret": "", "lib/a": ""})
    git(root, "init", "-q")
    git(root / "lib", "init", "-q")
    assert select(root, Include(), {}).files == ["lib/.gitignore", "lib/a"]


def test_no_link_leads_out_of_the_snapshot(tmp_path):
    root = write(tmp_path / "p", {"a": "inside", ".env": "secret", "../outside": "secret"})
    for name, target in {"out": "../outside", "absolute": root / "a", "env": root / ".env"}.items():
        (root / name).symlink_to(target)
    selection = select(root, Include(), {})
    snapshot = take_snapshot(selection, tmp_path / "snapshot")
    assert selection.left_out["out"] == "a link out of the project"
    assert (snapshot / "absolute").resolve() == snapshot / "a"
    assert not (snapshot / "env").exists()


def test_history_comes_only_when_asked_for_and_without_remotes(tmp_path):
    root = write(tmp_path / "p", {"a": "1", "CLAUDE.md": ""})
    git(root, "init", "-q")
    git(root, "remote", "add", "origin", "https://token@example.invalid/r")
    git(root, "add", "-A")
    git(root, "commit", "-qm", "the real one")
    git(root, "tag", "v1")
    selection = select(root, Include(), {})
    fresh, again = (take_snapshot(selection, tmp_path / name) for name in ("fresh", "again"))
    kept = take_snapshot(selection, tmp_path / "kept", history=History(root))
    assert git(fresh, "log", "--all", "--format=%s") == "Project snapshot\n"
    assert git(fresh, "rev-parse", "HEAD") == git(again, "rev-parse", "HEAD")
    assert git(kept, "log", "--format=%s", "v1") == "the real one\n"
    assert git(kept, "remote") + git(kept, "status", "--short") == ""


def test_the_home_folder_is_never_the_project(home):
    write(home, {"skills/a/SKILL.md": "", "work/repo/sub/x": ""})
    git(home, "init", "-q")
    git(home / "work/repo", "init", "-q")
    assert find_project(None, [home / "skills/a"]) is None
    assert find_project(None, [home / "work/repo/sub"]) == home / "work/repo"
    with pytest.raises(UsageError, match="home folder"):
        find_project(home, [])
