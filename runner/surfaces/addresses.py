"""Addresses that the user gives."""

import re
from urllib.parse import parse_qsl, urlsplit

SECRET_NAME = re.compile("key|token|secret|passw|auth|credential|cookie", re.IGNORECASE)


def is_http_url(text: str) -> bool:
    try:
        parts = urlsplit(text)
        has_host = bool((parts.hostname or "").encode("idna")) and parts.port != 0
    except ValueError:
        return False
    return has_host and parts.scheme in ("http", "https") and text.isprintable()


def secrets_in(url: str) -> list[str]:
    parts = urlsplit(url)
    named = [value for name, value in parse_qsl(parts.query) if SECRET_NAME.search(name)]
    return [*filter(None, [parts.password]), *named]


def without_secrets(url: str) -> str:
    """Fit to print: with no password and no query."""
    parts = urlsplit(url)
    return f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}{parts.path}"
