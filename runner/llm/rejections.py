"""What a model's API objects to in a request. No API says so in a field: only its words tell."""

import re

_TOO_LONG = re.compile(
    r"context[ _](length|window|size|limit)|(prompt|input) is too long|request[ _]too[ _]large"
    r"|exceeds the maximum number of tokens|answered 413",
    re.IGNORECASE,
)
_ABOUT_IMAGES = re.compile(r"image|multi-?modal|vision|content must be a string", re.IGNORECASE)
_CONNECTION_ADVICE = {
    "certificate|SSL|TLS": "Name your company's CA in NODE_EXTRA_CA_CERTS, as a PEM file.",
    r"\b404\b|selected model": "Try another --model, and check ANTHROPIC_BASE_URL.",
    r"\b407\b": "The proxy wants a login: put it in HTTPS_PROXY, as http://USER:PASSWORD@HOST:PORT.",
    "(?i)connect|reach|in time|no result within": "Check the network, HTTPS_PROXY and "
    "ANTHROPIC_BASE_URL.",
}


def is_too_long(message: str) -> bool:
    return bool(_TOO_LONG.search(message))


def is_about_images(message: str) -> bool:
    return bool(_ABOUT_IMAGES.search(message))


def connection_advice(message: str) -> str | None:
    """What to check, for a failed request's message from a client library or an agent CLI."""
    return next((fix for sign, fix in _CONNECTION_ADVICE.items() if re.search(sign, message)), None)
