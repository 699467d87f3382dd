"""The Messages API's prompt cache, as its documentation describes it, with 4 characters a token.

A request reads the longest stored prefix, and writes those that end at its `cache_control` marks.
What it writes can be read only once its reply has begun.
"""

import hashlib
import threading
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import orjson

from runner.llm.claude_models import CACHE_WRITE
from runner.scripted.script import blocks_of

CACHE_READ = 0.1
_LOOKBACK_BLOCKS = 20
_MIN_TOKENS = 1024


@dataclass(frozen=True)
class CacheUse:
    read: int
    written: int
    uncached: int
    entries: tuple[bytes, ...]

    @property
    def bill(self) -> float:
        """In tokens at the plain price of input."""
        return self.read * CACHE_READ + self.written * CACHE_WRITE + self.uncached

    @property
    def usage(self) -> dict[str, int]:
        return {
            "input_tokens": self.uncached,
            "cache_read_input_tokens": self.read,
            "cache_creation_input_tokens": self.written,
        }


class PromptCache:
    def __init__(self) -> None:
        self._entries: set[bytes] = set()
        self._lock = threading.Lock()
        self.bill = 0.0

    def clear(self) -> None:
        self._entries, self.bill = set(), 0.0

    def look_up(self, body: dict[str, Any]) -> CacheUse:
        """Call it when a request arrives."""
        prefixes = list(_prefixes(body))
        marks = [
            n for n, (_, size, marked) in enumerate(prefixes) if marked and size >= _MIN_TOKENS
        ]
        near = {n for mark in marks for n in range(max(mark - _LOOKBACK_BLOCKS, 0), mark + 1)}
        with self._lock:
            read = max((prefixes[n][1] for n in near if prefixes[n][0] in self._entries), default=0)
        cached = prefixes[marks[-1]][1] if marks else 0
        entries = tuple(prefixes[mark][0] for mark in marks)
        return CacheUse(read, cached - read, prefixes[-1][1] - cached, entries)

    def store(self, use: CacheUse) -> None:
        """Call it when the reply begins."""
        with self._lock:
            self._entries.update(use.entries)
            self.bill += use.bill


def _prefixes(body: dict[str, Any]) -> Iterator[tuple[bytes, int, bool]]:
    """For each block: the digest and the tokens of the request so far, and whether it is marked."""
    digest, characters = hashlib.sha256(str(body.get("model")).encode()), 0
    in_messages = (block for it in body["messages"] for block in blocks_of(it["content"]))
    for block in (*body.get("tools", ()), *blocks_of(body.get("system")), *in_messages):
        data = orjson.dumps({key: value for key, value in block.items() if key != "cache_control"})
        digest.update(data)
        characters += len(data)
        yield digest.digest(), characters // 4, "cache_control" in block
