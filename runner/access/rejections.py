"""What a model's API objects to in a request. No API says so in a field: only its words tell."""

import re

_TOO_LONG = re.compile(
    r"context[ _](length|window|size|limit)|(prompt|input) is too long|request[ _]too[ _]large"
    r"|exceeds the maximum number of tokens|answered 413",
    re.IGNORECASE,
)
_ABOUT_IMAGES = re.compile(r"image|multi-?modal|vision|content must be a string", re.IGNORECASE)


def is_too_long(message: str) -> bool:
    return bool(_TOO_LONG.search(message))


def is_about_images(message: str) -> bool:
    return bool(_ABOUT_IMAGES.search(message))
