"""The settings of a run in sandboxes. They are stored in plan.json under these names."""

from pathlib import Path
from typing import Literal

from runner.hosts.base import HostOptions
from runner.hosts.features import FEATURES
from runner.suite.model import Kind, Network

StopAt = Literal["never", "near-limit", "extra-usage"]


class SandboxedOptions(HostOptions):
    name = "claude-code"
    kinds = frozenset({Kind.TASK, Kind.TRIGGER})
    supports = FEATURES - {"start_page", "apps", "before_prompt", "after_prompt"}
    prepares_ahead = True
    machine_settings = HostOptions.machine_settings | {"claude", "ray", "stop_at"}

    isolation: Literal["docker", "local", "auto"] = "auto"
    claude: Path | None = None
    image: str | None = None
    claude_version: str | None = None
    memory_mb: int = 4096
    base_images: tuple[str, ...] = ()
    """Replacements for the images that cases name or build on, as OLD=NEW or NEW."""
    pass_env: tuple[str, ...] = ()
    """The host's variables that may fill a task's `${NAME}`."""
    ray: str | None = None
    """The address of the Ray cluster whose nodes run the containers."""
    network: Network | None = None
    """None seals trigger checks where it can, and leaves tasks open."""
    allow_hosts: tuple[str, ...] = ()
    allow_scripts: bool = False
    cloud: bool = False
    builtin_skills: bool = True
    effort: str | None = None
    stop_at: StopAt = "never"
    """The sign of a subscription's limit at which the run stops."""
