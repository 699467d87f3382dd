"""Where an agent looks for skills and for its own configuration."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Layout:
    skills_folder: str
    """Where skills are installed, relative to the workspace."""
    config_names: frozenset[str]
    """The files and folders that configure the agent, in lower case. The project's are left out."""
    hook_files: str | None = None
    """A glob for the files in a workspace that can declare hooks."""
    loads_plugins: bool = False
    """Whether it takes Claude Code's plugins. Otherwise it gets their skills one by one."""
    listing_files: tuple[str, ...] = ()
    """A skill's files, beside SKILL.md, that decide how it is listed. A stub keeps them."""

    @property
    def git_excludes(self) -> str:
        """Keeps the installed skills out of `git status`."""
        return f"/{self.skills_folder}/\n"
