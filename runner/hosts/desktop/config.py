"""The model of a case's `externalHost` block."""

import re
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import BeforeValidator, ConfigDict, Field, field_validator, model_validator
from pydantic.alias_generators import to_camel

from runner.hosts.desktop.transcripts import MARKER_LABEL
from runner.record import Record

Capability = Literal["control", "input", "completion", "trace", "normalize"]
CAPABILITIES: tuple[Capability, ...] = get_args(Capability)
"""In the order in which they run."""

_PLACEHOLDER = "{{marker}}"
_OTHER_NAMES = {
    "builtin:anthropic.claude.coworkSurface": "builtin:anthropic.claude.activateCoworkSurface"
}
_Word = Annotated[str, Field(pattern=r"^[\w-]+$")]


class _Keys(Record):
    model_config = ConfigDict(
        alias_generator=to_camel, extra="forbid", use_attribute_docstrings=True
    )


class Identity(_Keys):
    """Which app a driver drives."""

    provider: _Word
    product: _Word
    surface: _Word
    runtime: _Word
    platform: _Word | None = None
    channel: _Word | None = None

    @classmethod
    def parse(cls, text: str) -> Self:
        if not re.fullmatch(r"[\w-]+(\.[\w-]+){3,5}", text):
            raise ValueError(f"{text!r} is not provider.product.surface.runtime[.platform]")
        return cls(**dict(zip(cls.model_fields, text.split("."), strict=False)))

    def __str__(self) -> str:
        return ".".join(part for _, part in self if part)


def _full_id(driver: Any) -> Any:
    if driver in ("cowork", "chat"):
        driver = f"anthropic.claude.{driver}.desktop-app.macos"
    return Identity.parse(driver) if isinstance(driver, str) else driver


class DriverSettings(_Keys):
    """What the built-in capabilities read. Any other key is for a project's own."""

    model_config = ConfigDict(extra="allow")

    app_name: str = Field(default="Claude", pattern=r"^\w[^\x00-\x1f]*$")
    """The app, as the Dock names it."""
    data_dir: str = Field(
        default="~/Library/Application Support/Claude/local-agent-mode-sessions",
        pattern=r"^[^\x00]+$",
    )
    """Where Cowork keeps its sessions."""
    paste: bool = False
    """Use Cmd+1 or Cmd+2, Cmd+N and Cmd+V in place of a link. Nothing confirms the surface."""
    create_new_conversation: bool = True
    """Off, the prompt is pasted into the conversation that another capability has opened."""
    settle_delay_ms: int = Field(default=500, ge=0, le=60_000)
    """The pause after a key; three of them after Cmd+N or a link."""


class Binding(_Keys):
    """Who provides a capability."""

    uses: str
    """builtin:ID, or module:FILE.py#FUNCTION."""
    settings: DriverSettings = Field(default_factory=DriverSettings, alias="with")
    """Options for this binding alone."""
    provides: tuple[Capability, ...] = ()
    """The other capabilities that it covers."""

    @field_validator("uses")
    @classmethod
    def _by_its_own_name(cls, uses: str) -> str:
        return _OTHER_NAMES.get(uses, uses)


def _as_list(bindings: Any) -> Any:
    return [] if bindings is None else bindings if isinstance(bindings, list) else [bindings]


_Bindings = Annotated[
    tuple[Binding, ...], BeforeValidator(_as_list, json_schema_input_type=Binding | list[Binding])
]


class Correlation(_Keys):
    """How a trial finds its own session among the app's."""

    strategy: Literal["prompt_marker", "host_session_metadata", "none"] = "prompt_marker"
    """Without a marker, it is the new session that opens with exactly the prompt."""
    include_in_prompt: bool = True
    prompt_template: str = f"[{MARKER_LABEL}{_PLACEHOLDER}] (This line is only a label. Ignore it.)"
    """The line that is added to the prompt."""

    @field_validator("prompt_template")
    @classmethod
    def _has_placeholder(cls, template: str) -> str:
        if _PLACEHOLDER not in template:
            raise ValueError(f"must hold {_PLACEHOLDER}")
        return template

    @property
    def marks(self) -> bool:
        return self.strategy == "prompt_marker" and self.include_in_prompt

    def line(self, marker: str) -> str:
        return self.prompt_template.replace(_PLACEHOLDER, marker)


class Block(_Keys):
    """The desktop app's driver and its options. `evalrun desktop --list` describes them."""

    driver: Annotated[
        Identity | None, BeforeValidator(_full_id, json_schema_input_type=str | Identity)
    ] = None
    """anthropic.claude.cowork.desktop-app.macos, the same with `chat`, or an id of your own."""
    name: str | None = None
    """A label for reports."""
    host_type: str | None = None
    """A label for reports."""
    variant: str | None = None
    """A label for reports."""
    timeout_ms: float | None = Field(default=None, gt=0)
    """How long the app has to answer."""
    capabilities: dict[Capability, _Bindings] = {}
    """Each one named here replaces the driver's own."""
    correlation: Correlation = Field(default_factory=Correlation)
    options: DriverSettings = Field(default_factory=DriverSettings)

    @model_validator(mode="before")
    @classmethod
    def _without_blanks(cls, block: Any) -> Any:
        if not isinstance(block, dict):
            return block
        return {key: value for key, value in block.items() if value is not None}
