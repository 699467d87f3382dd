"""Converts MCP content blocks, from a server or a page, into a Result."""

import base64
import json
from typing import Any

from runner.llm.model import sendable_image
from runner.surfaces.base import Result


def result_of(reply: dict[str, Any]) -> Result:
    """Convert a CallToolResult in its wire format."""
    parts = [read_block(block) for block in reply.get("content") or ()]
    structured = reply.get("structuredContent")
    text = "\n".join(text for text, _ in parts)
    images = (sendable_image(data) for _, data in parts if data)
    return Result(
        text if text or structured is None else as_text(structured),
        images=tuple(filter(None, images)),
        is_error=reply.get("isError") is True,
        structured=structured,
    )


def as_text(value: object) -> str:
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def read_block(block: object) -> tuple[str, bytes | None]:
    """The block as text, and its bytes if it says that it is an image."""
    match block:
        case {"type": "text", "text": str(text)} | {"resource": {"text": str(text)}}:
            return text, None
        case {"data": str(data), **rest} | {"resource": {"blob": str(data), **rest}}:
            return _binary(str(rest.get("mimeType") or "binary data"), data)
    return as_text(block), None


def _binary(media_type: str, encoded: str) -> tuple[str, bytes | None]:
    try:
        data = base64.b64decode(encoded)
    except ValueError:
        return f"[{media_type}, not valid base64]", None
    image = data if media_type.startswith("image/") else None
    return f"[{media_type}, {len(data):,} bytes]", image
