"""Sanitizes JSON from a model, a server or a page, so that it can be sent and stored."""

import math
import re
from collections.abc import Callable
from typing import Any

_MAX_DEPTH = 60
_SURROGATE = re.compile("[\ud800-\udfff]")
# A data URL, or the start of a PNG, JPEG, GIF, WebP or PDF.
_BASE64 = re.compile(
    r"(?:(?<=;base64,)|(?<![A-Za-z0-9+/])(?=iVBORw0KGgo|/9j/|R0lGOD|UklGR|JVBERi0))"
    r"[A-Za-z0-9+/]{64,}={0,2}"
)


def well_formed(value: Any) -> Any:
    """Replace what strict JSON forbids: lone surrogates, NaN and infinities."""
    return _mapped(value, lambda text: _SURROGATE.sub("\ufffd", text))


def without_base64(value: Any) -> Any:
    def summary(found: re.Match[str]) -> str:
        return f"[{len(found[0]):,} characters of base64]"

    return _mapped(value, lambda text: _BASE64.sub(summary, text))


def _mapped(value: Any, change: Callable[[str], str], depth: int = 0) -> Any:
    match value:
        case str():
            return change(value)
        case float() if not math.isfinite(value):
            return None
        case dict() | list() if depth > _MAX_DEPTH:
            return "[nested too deeply]"
        case dict():
            return {change(str(k)): _mapped(v, change, depth + 1) for k, v in value.items()}
        case list():
            return [_mapped(item, change, depth + 1) for item in value]
    return value
