"""Finds and removes secrets in URLs."""

import re
from urllib.parse import parse_qsl, urlsplit

SECRET_NAME = re.compile("key|token|secret|passw|auth|credential|cookie", re.IGNORECASE)


def secrets_in(url: str) -> list[str]:
    parts = urlsplit(url)
    named = [value for name, value in parse_qsl(parts.query) if SECRET_NAME.search(name)]
    return [*filter(None, [parts.password]), *named]


def without_secrets(url: str) -> str:
    """Return the URL without its credentials and query, so that it is safe to print."""
    parts = urlsplit(url)
    return f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}{parts.path}"
