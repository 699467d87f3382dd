"""Cuts a very tall image, such as a screenshot of a whole page, into strips that stay legible."""

import io
import math
import warnings

from runner.llm.images import MAX_SIDE, sendable_image
from runner.llm.model import Image

MOST_STRIPS = 6


def image_strips(data: bytes, most: int) -> list[Image]:
    """The image as a model can be sent it, from the top down. Empty where it is no sound image."""
    import PIL.Image

    if (whole := sendable_image(data)) is None:
        return []
    with warnings.catch_warnings(action="ignore"), PIL.Image.open(io.BytesIO(data)) as picture:
        width, height = picture.size
        count = min(math.ceil(height / max(MAX_SIDE, 2 * width)), most, MOST_STRIPS)
        if count < 2:
            return [whole]
        strips = []
        for number in range(count):
            strip = picture.crop(
                (0, height * number // count, width, height * (number + 1) // count)
            )
            strip.convert("RGBA").save(encoded := io.BytesIO(), "PNG")
            strips.append(sendable_image(encoded.getvalue()))
    return list(filter(None, strips))
