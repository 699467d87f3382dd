"""Keeping a conversation inside the model's context window."""

import json

from runner.hosts.tool_loop.conversation import Message, ModelReply, Prompt, ToolMessage

KEPT_IMAGES = 3
IMAGE_TOKENS = 1500
BYTES_PER_TOKEN = 3
"""Prose has about four bytes per token. JSON, which most tools return, has fewer."""
PRUNED = "[This old result was removed to save room.]"
OLD_IMAGE = "\n[An older image was removed.]"
NO_IMAGE = "\n[The image is not shown to you.]"

# Every pruning costs the prompt cache, so each makes room for several turns.
_PRUNE_TO = 0.7
_MIN_CUT_BYTES = 200
MIN_KEPT_BYTES = 4000
"""The bytes always kept of a result that the model has not read yet, so that it need not guess."""


def estimate(prompt: Prompt) -> int:
    """Estimate the prompt's size in tokens."""
    tools = json.dumps([vars(tool) for tool in prompt.tools], ensure_ascii=False)
    return _tokens(prompt.system + tools) + sum(map(_size, prompt.messages))


def keep_images(prompt: Prompt, count: int) -> None:
    """Remove all but the latest `count` images from the prompt."""
    note = OLD_IMAGE if count else NO_IMAGE
    for result in reversed(prompt.results):
        if len(result.images) > count:
            result.images = result.images[len(result.images) - count :]
            result.text += note
        count -= len(result.images)


def prune(prompt: Prompt, budget: int) -> bool:
    """Cut tool results until the prompt fits `budget` tokens. Return whether anything was cut."""
    size = before = estimate(prompt)
    if size <= budget:
        return False
    last_reply = max(
        (n for n, m in enumerate(prompt.messages) if isinstance(m, ModelReply)), default=0
    )
    seen = [m for m in prompt.messages[:last_reply] if isinstance(m, ToolMessage)]
    for result in seen:
        saved = _size(result) - _tokens(PRUNED)
        if size > budget * _PRUNE_TO and saved > 0:
            result.text, result.images = PRUNED, ()
            size -= saved
    # What the model has yet to read is only shortened, the longest first.
    for result in sorted(prompt.results[len(seen) :], key=_size, reverse=True):
        if size > budget:
            size -= _shorten(result, size - budget)
    return size < before


def _shorten(result: ToolMessage, tokens: int) -> int:
    before, data = _size(result), result.text.encode()
    kept = max(len(data) - tokens * BYTES_PER_TOKEN - _MIN_CUT_BYTES, MIN_KEPT_BYTES)
    if len(data) - kept >= _MIN_CUT_BYTES:
        start = data[:kept].decode(errors="ignore")
        result.text = f"{start}\n[The other {len(data) - kept:,} bytes were cut to save room.]"
    return before - _size(result)


def _size(message: Message) -> int:
    size = _tokens(message.text)
    if isinstance(message, ModelReply):
        size += sum(_tokens(f"{call.id} {call.name} {call.arguments}") for call in message.calls)
    if isinstance(message, ToolMessage):
        size += IMAGE_TOKENS * len(message.images)
    return size


def _tokens(text: str) -> int:
    return -(-len(text.encode()) // BYTES_PER_TOKEN)
