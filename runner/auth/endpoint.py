"""Where the model's API is."""

import ipaddress
import os
from urllib.parse import urlsplit

from runner.errors import UsageError

DEFAULT_BASE_URL = "https://api.anthropic.com"


def base_url() -> str | None:
    """The user's ANTHROPIC_BASE_URL, with no trailing slash."""
    return url_from("ANTHROPIC_BASE_URL")


def url_from(variable: str) -> str | None:
    """The base URL in an environment variable, checked, and with no trailing slash."""
    url = os.environ.get(variable, "").strip()
    if url and (fault := _fault_in(url)):
        # The value is not quoted, as it may hold a password.
        raise UsageError(
            f"{variable} {fault}.",
            fix="Give a URL such as https://llm.example.com/anthropic, or unset it.",
        )
    return url.rstrip("/") or None


def _fault_in(url: str) -> str | None:
    if not url.isascii() or not url.isprintable() or " " in url:
        return "has a space or a character that a URL cannot hold"
    try:
        parts = urlsplit(url)
        if parts.scheme not in ("http", "https"):
            return "does not start with http:// or https://"
        if parts.port == 0 or not (parts.hostname or "").rstrip(".").encode("idna"):
            raise ValueError
    except ValueError:
        return "has no valid host and port"
    if "@" in parts.netloc:
        return "holds a user name or password, which belongs in ANTHROPIC_AUTH_TOKEN"
    return "has a query or a fragment" if "?" in url or "#" in url else None


def is_http_url(text: str) -> bool:
    try:
        parts = urlsplit(text)
        has_host = bool((parts.hostname or "").encode("idna")) and parts.port != 0
    except ValueError:
        return False
    return has_host and parts.scheme in ("http", "https") and text.isprintable()


def is_loopback(url: str) -> bool:
    """Whether the URL names this machine, which a container's own loopback is not."""
    host = (urlsplit(url).hostname or "").rstrip(".")
    try:
        address = ipaddress.ip_address(host)
    except ValueError:
        return host == "localhost" or host.endswith(".localhost")
    address = getattr(address, "ipv4_mapped", None) or address
    return address.is_loopback or address.is_unspecified
