"""Skills and plugins as they were at another git revision, for the `--against` arm."""

import shutil
import subprocess
from collections.abc import Callable, Sequence
from pathlib import Path

from runner.errors import UsageError
from runner.paths import canonical
from runner.sandbox.project.git import cause_of, git_lines, run_git
from runner.sandbox.project.selection import needed_ignored, select
from runner.suite.model import Include
from runner.text import short_path


class Revision:
    """A checkout of the whole repository, so that links and plugins are whole in it."""

    def __init__(self, source: Path, ref: str, temp: Path) -> None:
        self._ref = ref
        self._near = canonical(source if source.is_dir() else source.parent)
        try:
            self._root = canonical(Path(git_lines(self._near, "rev-parse", "--show-toplevel")[0]))
            verify = ("rev-parse", "--verify", "--end-of-options", f"{ref}^{{commit}}")
            (commit,) = git_lines(self._root, *verify)
            self._checkout = canonical(temp) / self._root.name
            clone = ("clone", "--quiet", "--shared", "--no-checkout")
            run_git(self._root, *clone, ".", str(self._checkout))
            checkout = ("checkout", "--quiet", commit, "--")
            run_git(self._checkout, "-c", "core.hooksPath=/dev/null", *checkout)
        except (OSError, subprocess.CalledProcessError) as error:
            raise self._usage_error(cause_of(error)) from error

    def versions_of(self, sources: Sequence[Path]) -> list[Path]:
        """Return the sources' paths in the checkout. Raises if the revision has none of them."""
        found = [old for old in map(self._old, sources) if old and old.exists()]
        if not found:
            raise self._usage_error("that revision lacks it")
        return found

    def add_untracked_parts(self, folder: Path, warn: Callable[[str], None]) -> None:
        """Copy in the build output and submodules, which `git checkout` would leave in place."""
        selection = select(folder, Include(agent_config=True), {})
        nested = [folder / name for name in selection.repositories if name != "."]
        for path in sorted({*needed_ignored(selection), *nested}):
            old = self._old(path)
            if not old or not old.parent.is_dir() or old.is_file() or any(old.glob("*")):
                continue
            if path.is_dir():
                shutil.copytree(path, old, symlinks=True, dirs_exist_ok=True)
            else:
                shutil.copy2(path, old)
            warn(f"{short_path(path)} is not in {self._ref}, so the old version gets today's.")

    def _old(self, path: Path) -> Path | None:
        path = canonical(path.parent) / path.name if path.is_symlink() else canonical(path)
        inside = path.is_relative_to(self._root)
        return self._checkout / path.relative_to(self._root) if inside else None

    def _usage_error(self, cause: str) -> UsageError:
        return UsageError(
            f"--against {self._ref} is neither a path nor a git revision that has {self._near} "
            f"({cause}).",
            fix="Give the other version's folder, or a branch, tag or commit.",
        )
