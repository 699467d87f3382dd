"""Which files a model can be sent as pictures. One that it cannot would fail the whole call."""

import re
import struct

from runner.access.model import Image

LARGEST_IMAGE = 5 * 2**20 * 3 // 4
"""The API takes 5 MB, counted after base64."""
LONGEST_SIDE = 8000

_SIGNATURES = {
    "image/png": re.compile(rb"\x89PNG\r\n\x1a\n....IHDR.{8}", re.DOTALL),
    "image/jpeg": re.compile(rb"\xff\xd8\xff"),
    "image/gif": re.compile(rb"GIF8[79]a"),
    "image/webp": re.compile(rb"RIFF....WEBP", re.DOTALL),
}


def image_of(data: bytes) -> Image | None:
    """Told from the content, since the API refuses an image that is not what it is said to be."""
    media_type = next((name for name, start in _SIGNATURES.items() if start.match(data)), None)
    if media_type is None or len(data) > LARGEST_IMAGE:
        return None
    if media_type == "image/png" and max(struct.unpack(">II", data[16:24])) > LONGEST_SIDE:
        return None
    return Image(media_type, data)
