"""A profile: the YAML file that describes an agent which speaks the Agent Client Protocol."""

import re
from pathlib import Path, PurePosixPath
from typing import Annotated

from pydantic import AfterValidator, Field, ValidationError

from runner.errors import Problem, SuiteError, UsageError
from runner.hosts.sandboxed.loader_rules import LoaderRules
from runner.parsing.decoding import read_text
from runner.parsing.tree import Lines, ParseError, plain
from runner.parsing.yaml_text import parse_yaml
from runner.paths import shipped, state_dir
from runner.record import Record

PLACEHOLDERS = ("api_url", "api_key", "model", "home", "workspace")
PLACEHOLDER = re.compile(rf"\$\{{({'|'.join(PLACEHOLDERS)})\}}")


def _inside(path: str) -> str:
    if PurePosixPath(path).is_absolute() or ".." in PurePosixPath(path).parts or not path:
        raise ValueError("must be a relative path with no `..`")
    return path


RelativePath = Annotated[str, AfterValidator(_inside)]


class ProfileApi(Record, extra="forbid"):
    """An OpenAI-style API, which the agent then reaches only through the gateway."""

    url: str
    url_variable: str
    """The user's variable that replaces `url`."""
    key_variable: str
    routes: tuple[str, ...] = ("/chat/completions", "/responses")


class AgentProfile(Record, extra="forbid"):
    title: str = ""
    command: tuple[str, ...] = Field(min_length=1)
    install: str | None = None
    """Shell text that adds the agent to evalrun's image, run as root."""
    skills: RelativePath = ".agents/skills"
    keep_out: tuple[str, ...] = ("AGENTS.md", ".agents")
    env: dict[str, str] = {}
    pass_env: tuple[str, ...] = ()
    """The user's variables that the agent gets. They are redacted as secrets."""
    files: dict[RelativePath, str] = {}
    """Written into the trial's home."""
    api: ProfileApi | None = None
    model: str | None = None
    reports_cost: bool = False
    invokes_by_slash: bool = False
    """Whether a prompt that starts with `/name` loads that skill."""
    loader: LoaderRules = LoaderRules()

    @property
    def takes_a_model(self) -> bool:
        texts = (*self.command, *self.env.values(), *self.files.values())
        return any("${model}" in text for text in texts)


def find_profile(name: str) -> Path:
    """A bare name is never looked up in the current folder: a repository cannot switch one on."""
    if name.endswith((".yaml", ".yml")):
        return Path(name).expanduser()
    folders = (state_dir() / "agents", shipped("assets/agents"))
    known = {file.stem: file for folder in folders[::-1] for file in sorted(folder.glob("*.yaml"))}
    if name not in known:
        raise UsageError(
            f"There is no agent called {name!r}.",
            fix=f"Use claude-code, codex, {', '.join(known)}, or the path of a .yaml profile.",
        )
    return known[name]


def read_profile(path: Path) -> AgentProfile:
    lines: Lines = {}
    try:
        return AgentProfile.model_validate(plain(parse_yaml(read_text(path).text, lines)))
    except ParseError as error:
        raise SuiteError([Problem(path, str(error), error.line)]) from None
    except ValidationError as error:
        fix = "See docs/guides/agents.md for a profile's keys"
        raise SuiteError(
            [
                Problem(
                    path, f"{it['msg']}. {fix}", lines.get(it["loc"]), ".".join(map(str, it["loc"]))
                )
                for it in error.errors()
            ]
        ) from None
