"""Opens a model for evalrun's own requests: judging, drafting and rewriting."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from runner.auth.credentials import find_credentials
from runner.hosts.base import CancelToken
from runner.llm.anthropic_model import DEFAULT_MODEL, AnthropicModel
from runner.llm.model import Model


@dataclass(frozen=True)
class ModelAccess:
    """The user's `--claude` and `--cloud`, which apply to evalrun's own requests too."""

    executable: Path | None = None
    cloud: bool = False

    @classmethod
    def of(cls, host_options: Mapping[str, Any]) -> Self:
        return cls(host_options.get("claude"), host_options.get("cloud", False))


@contextmanager
def open_model(
    name: str | None, cancel: CancelToken, access: ModelAccess = ModelAccess()
) -> Iterator[Model]:
    """With an API key, call the API. With any other credential, use a tool-less `claude -p`."""
    credentials = find_credentials(cloud=access.cloud)
    if credentials.current().for_own_calls:
        yield AnthropicModel(credentials.current(), name)
        return
    from runner.hosts.agents.claude_code.cli_model import open_cli_model

    # Bedrock and Vertex name models in their own ways, which Claude Code's alias follows.
    name = name or ("sonnet" if access.cloud else DEFAULT_MODEL)
    with open_cli_model(name, credentials, access.executable, cancel) as model:
        yield model
