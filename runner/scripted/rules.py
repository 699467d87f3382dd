"""What the real model APIs reject with a 400, so that a test which sends it fails.

The rules come from the services' documentation and their users' reports. They share no code with
the clients that they test.
"""

import base64
import re
import struct
from collections.abc import Iterator
from functools import lru_cache
from itertools import groupby, pairwise
from typing import Any

import orjson

from runner.scripted.script import blocks_of

Json = dict[str, Any]

_PROPERTY = re.compile(r"[a-zA-Z0-9_.-]{1,64}")
_COMBINATORS = {"oneOf", "allOf", "anyOf"}
_SIGNATURES = {
    "image/png": b"\x89PNG",
    "image/jpeg": b"\xff\xd8\xff",
    "image/gif": b"GIF8",
    "image/webp": b"RIFF",
}


def messages_faults(body: Json) -> Iterator[str]:
    """Yield the reasons for which Anthropic's Messages API would reject a request."""
    tools = body.get("tools", [])
    if len({tool["name"] for tool in tools}) < len(tools):
        yield "tools: Tool names must be unique."
    for number, tool in enumerate(tools):
        if not re.fullmatch(r"[a-zA-Z0-9_-]{1,128}", tool["name"]):
            yield f"tools.{number}.custom.name: String should match pattern"
        if "input_schema" in tool:
            faults = _input_schema_faults(tool["input_schema"])
            yield from (f"tools.{number}.custom.input_schema: {fault}" for fault in faults)
    messages = body.get("messages", [])
    content = [block for message in messages for block in blocks_of(message["content"])]
    blocks = [*blocks_of(body.get("system")), *content]
    if sum("cache_control" in each for each in (*tools, *blocks)) > 4:
        yield "A maximum of 4 blocks with cache_control may be provided."
    for block in blocks:
        yield from _block_faults(block)
    yield from _pairing_faults(messages)


def _input_schema_faults(schema: Json) -> Iterator[str]:
    if schema.get("type") != "object":
        yield "type: Input should be 'object'"
    if _COMBINATORS & schema.keys():
        yield "input_schema does not support oneOf, allOf, or anyOf at the top level"
    if not _is_json_schema(orjson.dumps(schema)):
        yield "JSON schema is invalid. It must match JSON Schema draft 2020-12"
    elif not all(map(_PROPERTY.fullmatch, schema.get("properties", ()))):
        yield f"Property keys should match pattern '^{_PROPERTY.pattern}$'"


@lru_cache(maxsize=1024)
def _is_json_schema(encoded: bytes) -> bool:
    """Cached, since every request of an agent repeats its tools."""
    from jsonschema import Draft202012Validator as Validator

    return Validator(Validator.META_SCHEMA).is_valid(orjson.loads(encoded))


def _block_faults(block: Json) -> Iterator[str]:
    match block:
        case {"type": "text", "text": text} if not text.strip():
            yield "text content blocks must contain non-whitespace text"
        case {"type": "image", "source": {"media_type": media_type, "data": data}}:
            yield from _image_faults(media_type, data)
        case {"type": "tool_result", "content": list(parts)}:
            if block.get("is_error") and any(part["type"] != "text" for part in parts):
                yield "tool_result: all content must be type `text` if `is_error` is true"
            for part in parts:
                yield from _block_faults(part)


def _image_faults(media_type: str, encoded: str) -> Iterator[str]:
    start = base64.b64decode(encoded[:32])
    if media_type not in _SIGNATURES or not start.startswith(_SIGNATURES[media_type]):
        yield f"Image does not match the provided media type {media_type}"
    elif len(encoded) > 5 * 2**20:
        yield "image exceeds 5 MB maximum"
    elif media_type == "image/png" and max(struct.unpack(">II", start[16:].ljust(8, b"\0"))) > 8000:
        yield "At least one of the image dimensions exceed max allowed size: 8000 pixels"


def _pairing_faults(messages: list[Json]) -> Iterator[str]:
    """Each turn of the user's must answer exactly the calls of the turn before it."""
    called: set[str] = set()
    conversation = (message for message in messages if message["role"] != "system")
    for _, turn in groupby(conversation, lambda message: message["role"]):
        blocks = [block for message in turn for block in blocks_of(message["content"])]
        answered = {block["tool_use_id"] for block in blocks if block["type"] == "tool_result"}
        if unpaired := ", ".join(sorted(called ^ answered)):
            yield f"Each tool call must have its result in the next message: {unpaired}"
        called = {block["id"] for block in blocks if block["type"] == "tool_use"}


def openai_faults(translated: Json) -> Iterator[str]:
    """Yield the reasons for which either OpenAI API would reject a translated request."""
    for number, tool in enumerate(translated["tools"]):
        name, schema = tool["name"], tool["input_schema"]
        if not re.fullmatch(r"[a-zA-Z0-9_-]{1,64}", name):
            yield f"Invalid 'tools[{number}].function.name': string does not match pattern."
        invalid = f"Invalid schema for function '{name}':"
        if schema.get("type") != "object" or {*_COMBINATORS, "enum", "not"} & schema.keys():
            yield f"{invalid} it must have type 'object', and no combinator at the top level."
        elif not _is_json_schema(orjson.dumps(schema)):
            yield f"{invalid} it is not valid under any of the given schemas."
        elif _lacks_items(schema):
            yield f"{invalid} array schema missing items."
    yield from _pairing_faults(translated["messages"])


def _lacks_items(value: object) -> bool:
    if isinstance(value, dict):
        types = value.get("type")
        is_array = types == "array" or (isinstance(types, list) and "array" in types)
        inner = [item for key, item in value.items() if key not in ("default", "examples")]
        return (is_array and "items" not in value) or _lacks_items(inner)
    return isinstance(value, list) and any(map(_lacks_items, value))


def chat_faults(body: Json) -> Iterator[str]:
    """Yield the model-specific reasons for which Chat Completions would reject a request."""
    model = body["model"]
    if len(body.get("tools", ())) > 128:
        yield "Invalid 'tools': array too long. Expected an array with maximum length 128."
    if _version("gpt", model) >= (5, 0) and "max_tokens" in body:
        yield "'max_tokens' is not supported with this model. Use 'max_completion_tokens' instead."
    reasons = body.get("reasoning_effort") != "none"
    if _version("gpt", model) >= (5, 6) and body.get("tools") and reasons:
        yield (
            f"Function tools with reasoning_effort are not supported for {model} in "
            "/v1/chat/completions. To use function tools, use /v1/responses."
        )
    if signs_its_calls(model):
        messages = body["messages"]
        asked = max(n for n, message in enumerate(messages) if message["role"] == "user")
        for calls in filter(None, (message.get("tool_calls") for message in messages[asked:])):
            if not calls[0].get("extra_content", {}).get("google", {}).get("thought_signature"):
                yield "Function call is missing a thought_signature in functionCall parts."


def responses_faults(body: Json) -> Iterator[str]:
    """Yield the reasons for which the Responses API would reject replayed reasoning items."""
    items: list[Json] = body["input"] if isinstance(body["input"], list) else []
    for before, item in pairwise([Json(), *items]):
        kind, follows_reasoning = item.get("type"), before.get("type") == "reasoning"
        if kind == "reasoning" and body.get("store") is False and not item.get("encrypted_content"):
            yield f"Item with id '{item.get('id')}' not found. It was not stored."
        if follows_reasoning and item.get("role") == "user":
            yield "An item of type 'reasoning' was provided without its required following item."


def signs_its_calls(model: str) -> bool:
    return _version("gemini", model) >= (3, 0)


def _version(family: str, model: str) -> tuple[int, int]:
    found = re.match(rf"{family}-(\d+)(?:\.(\d+))?", model)
    return (int(found[1]), int(found[2] or 0)) if found else (0, 0)
