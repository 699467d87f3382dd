"""Fits what the judge should see into its context window, and records what did not fit."""

import hashlib
import io
import math
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Self

from runner.grading.checks.files import listed
from runner.grading.checks.outcome import compact
from runner.llm.model import MAX_SIDE, Image, sendable_image
from runner.text import shortened

# docs/reference/judge.md states these limits.
WINDOW_SHARE = 0.6
"""The rest is for the judge's reasoning, and for text that takes more tokens than most."""
BYTES_A_TOKEN = 3
IMAGE_COST = 3000 * BYTES_A_TOKEN
MAX_IMAGES = 40
IMAGE_BYTES = 16 * 2**20
MIN_PASSAGE_BYTES = 2000
NOT_THE_AGENTS = "not the agent's work"
OMISSIONS = f"what was cut or withheld ({NOT_THE_AGENTS})"

_TAGS_COST = 100
_MAX_LISTED = 40
_NO_ROOM = "no room left"
MAX_STRIPS = 6


class Priority(IntEnum):
    """How important a text is. The value is also its weight when the budget is shared out."""

    BACKGROUND = 1
    NORMAL = 2
    ESSENTIAL = 8


@dataclass(frozen=True)
class Passage:
    title: str
    pieces: tuple[str, ...]
    """Its lines or steps. When it must be cut, the longest lose their middles first."""
    priority: Priority
    path: str | None = None
    """The workspace's file that it shows."""


@dataclass(frozen=True)
class ImageExhibit:
    title: str
    data: bytes
    rank: int = 0
    """Its index within its source. Every source's first image is taken before any second."""
    path: str | None = None


@dataclass(frozen=True)
class ContextBudget:
    """How much text and how many images one request to the judge may hold."""

    size: int
    """In bytes of text. An image takes up IMAGE_COST of them."""
    images: int
    image_bytes: int = IMAGE_BYTES

    @classmethod
    def in_window(cls, context_tokens: int) -> Self:
        return cls(int(context_tokens * WINDOW_SHARE * BYTES_A_TOKEN), MAX_IMAGES)

    def part(self, share: float) -> Self:
        return type(self)(*(int(it * share) for it in (self.size, self.images, self.image_bytes)))


@dataclass(frozen=True)
class Exhibit:
    title: str
    content: str | Image


@dataclass
class FittedExhibits:
    """The exhibits that fit the budget, and the titles of those cut or withheld."""

    exhibits: list[Exhibit] = field(default_factory=list)
    cut: list[str] = field(default_factory=list)
    withheld: list[str] = field(default_factory=list)
    paths: set[str | None] = field(default_factory=set)
    """The files of which it sees at least a part."""

    @classmethod
    def joined(cls, *parts: "FittedExhibits") -> "FittedExhibits":
        return cls(
            [exhibit for part in parts for exhibit in part.exhibits],
            [title for part in parts for title in part.cut],
            [title for part in parts for title in part.withheld],
        )

    @property
    def notes(self) -> tuple[str, ...]:
        """Warnings for the trial about what was cut or withheld."""
        lists = {"Cut for the judge": self.cut, "Not shown to the judge": self.withheld}
        return tuple(f"{lead}: {listed(it, 10, 160)}." for lead, it in lists.items() if it)

    def parts(self) -> Iterator[str | Image]:
        """The exhibits between their tags, and last the list of what is missing from them."""
        lists = {"Cut": self.cut, "Withheld": self.withheld}
        gaps = [f"{lead}: {listed(it, _MAX_LISTED, 200)}." for lead, it in lists.items() if it]
        exhibits = [*self.exhibits, Exhibit(OMISSIONS, "\n".join(gaps) or "Nothing.")]
        # Drawn from the exhibits themselves, so that none of them can hold its own closing tag.
        texts = [(it.title, isinstance(it.content, str) and it.content) for it in exhibits]
        tag = f"exhibit-{hashlib.sha256(ascii(texts).encode()).hexdigest()[:16]}"
        for exhibit in exhibits:
            opening, closing = f"<{tag} title={compact(exhibit.title)}>", f"</{tag}>"
            if isinstance(exhibit.content, str):
                yield f"{opening}\n{exhibit.content}\n{closing}"
            else:
                yield from (opening, exhibit.content, closing)


def size_of(text: str) -> int:
    """Return the size in bytes, which tracks tokens across languages better than characters do."""
    return len(text.encode(errors="replace"))


def fit(
    items: Sequence[Passage | ImageExhibit], withheld: Sequence[str], budget: ContextBudget
) -> FittedExhibits:
    """Cut the items to fit the budget, keeping their order. On a tie, the earlier is kept."""
    shown = FittedExhibits(withheld=list(withheld))
    images = _fit_pictures(items, budget, shown)
    size = budget.size - IMAGE_COST * sum(map(len, images.values()))
    passages = {n: item for n, item in enumerate(items) if isinstance(item, Passage)}
    limits = _limits(passages, size)
    for place, item in enumerate(items):
        if place in images:
            shown.exhibits += images[place]
        elif place in limits:
            shown.exhibits.append(_cut_to(passages[place], limits[place], shown))
        else:
            shown.withheld += [f"{item.title} ({_NO_ROOM})"] if place in passages else []
            continue
        shown.paths.add(item.path)
    return shown


def _fit_pictures(
    items: Sequence[Passage | ImageExhibit], budget: ContextBudget, shown: FittedExhibits
) -> dict[int, list[Exhibit]]:
    """Return the images that fit, by index. They take at most half of the budget."""
    count, size = min(budget.images, budget.size // 2 // IMAGE_COST), budget.image_bytes
    pictures = [(place, item) for place, item in enumerate(items) if isinstance(item, ImageExhibit)]
    taken = {}
    for place, picture in sorted(pictures, key=lambda pair: pair[1].rank):
        strips = image_strips(picture.data, most=count) if count else []
        needed = sum(len(strip.data) for strip in strips)
        if not budget.images:
            shown.withheld.append(f"{picture.title} (this judge takes no images)")
        elif not count or needed > size:
            shown.withheld.append(f"{picture.title} ({_NO_ROOM})")
        elif not strips:
            shown.withheld.append(f"{picture.title} (not an image that a model can be sent)")
        else:
            count, size = count - len(strips), size - needed
            part = ", part {} of {} from the top" if strips[1:] else ""
            taken[place] = [
                Exhibit(picture.title + part.format(number, len(strips)), strip)
                for number, strip in enumerate(strips, 1)
            ]
    return taken


def _limits(passages: dict[int, Passage], size: int) -> dict[int, int]:
    """How many bytes each passage gets, by place. One that would get too few is left out."""
    # However large the window, one data file or a fixture repository is not worth filling it with.
    most = {Priority.ESSENTIAL: size, Priority.NORMAL: size // 4, Priority.BACKGROUND: size // 40}
    wanted, background = {}, size // 10
    for place, passage in sorted(passages.items(), key=lambda pair: -pair[1].priority):
        need = sum(size_of(piece) + 1 for piece in passage.pieces)
        need = min(need, max(most[passage.priority], MIN_PASSAGE_BYTES))
        if passage.priority is Priority.BACKGROUND and (background := background - need) < 0:
            break
        wanted[place] = need
    while True:
        weights = [passages[place].priority for place in wanted]
        shares = _shares(list(wanted.values()), weights, size - _TAGS_COST * len(wanted))
        limits = dict(zip(wanted, shares, strict=True))
        starved = any(limits[n] < min(need, MIN_PASSAGE_BYTES) for n, need in wanted.items())
        if not starved or weights[-1] is Priority.ESSENTIAL:
            return limits
        wanted.popitem()


def _shares(needs: Sequence[int], weights: Sequence[int], size: int) -> list[int]:
    """Divides `size` by weight. What one does not need goes to the others."""
    shares, size, weight_left = [0] * len(needs), max(size, 0), sum(weights)
    for place in sorted(range(len(needs)), key=lambda n: needs[n] / weights[n]):
        shares[place] = min(needs[place], size * weights[place] // weight_left)
        size, weight_left = size - shares[place], weight_left - weights[place]
    return shares


def _cut_to(passage: Passage, limit: int, shown: FittedExhibits) -> Exhibit:
    whole = "\n".join(passage.pieces)
    if size_of(whole) <= limit:
        return Exhibit(passage.title, whole)
    # With very many steps, each keeps enough to be understood, and the middle ones go.
    needs = [size_of(piece) for piece in passage.pieces]
    shares = _shares(needs, [1] * len(needs), limit - _TAGS_COST * len(needs))
    text = "\n".join(
        _cut(piece, max(share, 300)) for piece, share in zip(passage.pieces, shares, strict=True)
    )
    text = _cut(text, limit) if len(needs) > 1 else text
    shown.cut.append(f"{passage.title} (to {len(text):,} of {len(whole):,} characters)")
    return Exhibit(passage.title, text)


def _cut(text: str, limit: int) -> str:
    """Shorten text to about `limit` bytes."""
    size = size_of(text)
    return shortened(text, len(text) * limit // max(size, 1)) if size > limit else text


def image_strips(data: bytes, most: int) -> list[Image]:
    """The image as a model can be sent it, from the top down. Empty where it is no sound image."""
    import PIL.Image

    if (whole := sendable_image(data)) is None:
        return []
    with warnings.catch_warnings(action="ignore"), PIL.Image.open(io.BytesIO(data)) as picture:
        width, height = picture.size
        count = min(math.ceil(height / max(MAX_SIDE, 2 * width)), most, MAX_STRIPS)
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
