"""Running git on this machine."""

import os
import subprocess
from pathlib import Path

# Set when evalrun runs from a git hook, and then they would name another repository's parts.
_REPOSITORY_VARIABLES = ("GIT_DIR", "GIT_WORK_TREE", "GIT_INDEX_FILE")
_QUIET = ("maintenance.auto=false", "gc.auto=0", "core.fsmonitor=false")
# A fixed date gives the same commit id in every run, and that id is part of the prompt.
_DATE = "2000-01-01T00:00:00Z"


def run_git(folder: Path, *arguments: str, stdin: bytes = b"", isolated: bool = False) -> bytes:
    """Returns its output, or raises CalledProcessError. `isolated` ignores the user's config."""
    env = {name: value for name, value in os.environ.items() if name not in _REPOSITORY_VARIABLES}
    if isolated:
        env = {"PATH": env.get("PATH", os.defpath), "GIT_CONFIG_NOSYSTEM": "1"}
        env |= {"GIT_AUTHOR_DATE": _DATE, "GIT_COMMITTER_DATE": _DATE}
    settings = [word for setting in _QUIET for word in ("-c", setting)]
    command = ["git", "-C", str(folder), *settings, *arguments]
    return subprocess.run(command, env=env, input=stdin, capture_output=True, check=True).stdout


def git_lines(folder: Path, *arguments: str, isolated: bool = False) -> list[str]:
    return os.fsdecode(run_git(folder, *arguments, isolated=isolated)).splitlines()


def git_store_of(repository: Path) -> list[Path]:
    """The folders that its `.git` stands for. For a worktree, the shared one comes first."""
    store = repository / ".git"
    if store.is_file():
        store = repository / store.read_text().removeprefix("gitdir:").strip()
    shared = store / "commondir"
    stores = [store / shared.read_text().strip(), store] if shared.is_file() else [store]
    return [folder.resolve() for folder in stores]


def cause_of(error: OSError | subprocess.CalledProcessError) -> str:
    return getattr(error, "stderr", b"").decode(errors="replace").strip() or str(error)
