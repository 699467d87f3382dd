"""MCP's content blocks as a Result. Pages return them too."""

import base64
import json
from typing import Any

from runner.access.model import Image
from runner.surfaces.base import Result

_IMAGE_TYPES = ("image/png", "image/jpeg", "image/gif", "image/webp")


def result_of(reply: dict[str, Any]) -> Result:
    """`reply` is a CallToolResult as it is on the wire."""
    parts = [_part(block) for block in reply.get("content") or ()]
    structured = reply.get("structuredContent")
    text = "\n".join(text for text, _ in parts)
    return Result(
        text if text or structured is None else as_text(structured),
        images=tuple(image for _, image in parts if image),
        is_error=reply.get("isError") is True,
        structured=structured,
    )


def as_text(value: object) -> str:
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def _part(block: object) -> tuple[str, Image | None]:
    match block:
        case {"type": "text", "text": str(text)} | {"resource": {"text": str(text)}}:
            return text, None
        case {"data": str(data), **rest} | {"resource": {"blob": str(data), **rest}}:
            return _binary(str(rest.get("mimeType") or "binary data"), data)
    return as_text(block), None


def _binary(media_type: str, encoded: str) -> tuple[str, Image | None]:
    try:
        data = base64.b64decode(encoded)
    except ValueError:
        return f"[{media_type}, not valid base64]", None
    image = Image(media_type, data) if data and media_type in _IMAGE_TYPES else None
    return f"[{media_type}, {len(data):,} bytes]", image
