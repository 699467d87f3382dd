"""What the gateway needs to know about an agent's model API."""

from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class ApiProfile:
    name: str
    """For messages, such as "the Messages API"."""
    url: str
    """The upstream base URL, with no trailing slash."""
    url_variable: str
    """The environment variable with which the user changes `url`."""
    routes: tuple[str, ...]
    """The only paths that a sealed trial may POST to."""
    secret_headers: Mapping[str, str]
    """The headers that carry the credential, in lower case, each with its value's prefix."""
    placeholder_prefix: str = "sk"
    """How a placeholder key begins, for clients that tell kinds of key apart by their prefix."""
    extra_headers: Mapping[str, str] = field(default_factory=dict, repr=False)
    """Added to every request, in place of the agent's own. They never enter the sandbox."""
    always_relayed: bool = False
    """Unsealed trials use the gateway too: for an agent whose own errors cannot be relied on."""
    list_headers: tuple[str, ...] = ()
    """Headers whose values add up, so that the agent's own is kept beside an extra one."""
