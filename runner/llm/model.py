"""The interface through which evalrun asks a model, and the images that a question may hold."""

import io
import warnings
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Protocol

from runner.trace import Usage


@dataclass(frozen=True)
class Image:
    media_type: str
    data: bytes


@dataclass(frozen=True)
class Question:
    system: str
    parts: tuple[str | Image, ...]
    schema: dict[str, Any]
    """The JSON Schema of the answer, an object."""


@dataclass(frozen=True)
class Answer:
    data: dict[str, Any]
    usage: Usage
    cost_usd: float | None


class Model(Protocol):
    @property
    def name(self) -> str: ...

    def ask(self, question: Question) -> Answer:
        """Raises TrialError where there is no answer. Safe to call from several threads."""


if TYPE_CHECKING:
    import PIL.Image

MAX_BYTES = 5 * 2**20 * 3 // 4
"""The Messages API takes 5 MB, counted after base64."""
MAX_SIDE = 2000
"""Its limit once a request holds over 20 images, and the size to which Claude Code scales."""

_FORMATS = ("PNG", "JPEG", "GIF", "WEBP")


def sendable_image(data: bytes, max_side: int = MAX_SIDE) -> Image | None:
    """Label an image by its content, and scale or compress it if it is over the limits.

    Returns None for anything but an intact PNG, JPEG, GIF or WebP.
    """
    import PIL.Image

    try:
        with warnings.catch_warnings(action="ignore"):
            picture = PIL.Image.open(io.BytesIO(data), formats=_FORMATS)
            picture.load()
    except (OSError, ValueError, SyntaxError, PIL.Image.DecompressionBombError):
        return None
    if max(picture.size) <= max_side and len(data) <= MAX_BYTES:
        # Pillow reports a camera's multi-picture JPEG as MPO.
        return Image(f"image/{str(picture.format).lower().replace('mpo', 'jpeg')}", data)
    return _shrunk(picture.convert("RGBA"), max_side)


def _shrunk(picture: "PIL.Image.Image", max_side: int) -> Image:
    picture.thumbnail((max_side, max_side))
    for name, mode in (("png", "RGBA"), ("jpeg", "RGB")):
        picture.convert(mode).save(encoded := io.BytesIO(), name)
        if encoded.tell() <= MAX_BYTES:
            return Image(f"image/{name}", encoded.getvalue())
    return _shrunk(picture, max(picture.size) // 2)
