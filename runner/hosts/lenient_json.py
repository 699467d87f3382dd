"""Reading JSON whose shape may have moved: a value of the wrong type counts as absent."""

import json
import math
import re
from typing import Any

import orjson

Json = dict[str, Any]
_LONE_SURROGATE = re.compile("[\ud800-\udfff]")


def parse_line(line: bytes) -> Json | None:
    try:
        value = orjson.loads(line)
    except orjson.JSONDecodeError:
        # JavaScript cuts text between the halves of an emoji, which orjson refuses.
        try:
            lenient = json.dumps(json.loads(line.decode(errors="replace")), ensure_ascii=False)
            value = orjson.loads(_LONE_SURROGATE.sub("\ufffd", lenient))
        except (ValueError, RecursionError):
            return None
    return value if isinstance(value, dict) else None


def mapping(value: Any) -> Json:
    return value if isinstance(value, dict) else {}


def mappings(value: Any) -> list[Json]:
    return [item for item in value if isinstance(item, dict)] if isinstance(value, list) else []


def text(value: Any) -> str:
    return value if isinstance(value, str) else ""


def names(value: Any) -> tuple[str, ...]:
    items = value if isinstance(value, list) else []
    return tuple(filter(None, (text(item) or text(mapping(item).get("name")) for item in items)))


def number(value: Any) -> float | None:
    is_number = isinstance(value, int | float) and not isinstance(value, bool)
    return value if is_number and math.isfinite(value) else None


def count(value: Any) -> int:
    return int(number(value) or 0)


def blocks(content: Any) -> list[Json]:
    return [{"type": "text", "text": content}] if isinstance(content, str) else mappings(content)


def content_text(content: Any) -> str:
    """Join the text blocks. Others appear by type only, to keep base64 out of traces."""
    return "\n".join(
        text(block.get("text")) if block.get("type") == "text" else f"[{text(block.get('type'))}]"
        for block in blocks(content)
    )
