"""The README and the manual, parsed."""

import re
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from markdown_it import MarkdownIt

from tests.support import REPO

PAGES = [REPO / "README.md", *sorted((REPO / "docs").rglob("*.md"))]


@dataclass(frozen=True)
class Page:
    path: Path
    tokens: list

    def blocks(self, *languages):
        return [t.content for t in self.tokens if t.type == "fence" and t.info in languages]

    def _inline(self, *kinds):
        return [child for t in self.tokens for child in t.children or () if child.type in kinds]

    @property
    def code_spans(self):
        return [span.content for span in self._inline("code_inline")]

    @property
    def links(self):
        return [t.attrs.get("href") or t.attrs["src"] for t in self._inline("link_open", "image")]

    @property
    def anchors(self):
        """As GitHub makes them from headings."""
        pairs = zip(self.tokens, self.tokens[1:], strict=False)
        titles = (text.content for token, text in pairs if token.type == "heading_open")
        return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


@cache
def read(path):
    return Page(path, MarkdownIt().enable("table").parse(path.read_text(encoding="utf-8")))
