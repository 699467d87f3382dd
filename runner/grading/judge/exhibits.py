"""Fits what the judge should see into its context window, and records what did not fit."""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Self

from runner.grading.checks.files import listed
from runner.grading.checks.outcome import compact
from runner.grading.judge.strips import image_strips
from runner.llm.model import Image
from runner.text import shortened

# docs/judge.md states these limits.
WINDOW_SHARE = 0.6
"""The rest is for the judge's reasoning, and for text that takes more tokens than most."""
BYTES_A_TOKEN = 3
IMAGE_COST = 3000 * BYTES_A_TOKEN
MOST_IMAGES = 40
IMAGE_BYTES = 16 * 2**20
LEAST_WORTH_SHOWING = 2000
NOT_THE_AGENTS = "not the agent's work"
OMISSIONS = f"what was cut or withheld ({NOT_THE_AGENTS})"

_TAGS_COST = 100
_MOST_LISTED = 40
_NO_ROOM = "no room left"


class Priority(IntEnum):
    """Also the weight by which texts share the room."""

    BACKGROUND = 1
    NORMAL = 2
    ESSENTIAL = 8


@dataclass(frozen=True)
class Passage:
    title: str
    pieces: tuple[str, ...]
    """Lines or steps, of which the longest lose their middles first."""
    priority: Priority
    path: str | None = None
    """The workspace's file that it shows."""


@dataclass(frozen=True)
class ImageExhibit:
    title: str
    data: bytes
    rank: int = 0
    """Its place among those from its source. Every source's first is taken before any second."""
    path: str | None = None


@dataclass(frozen=True)
class Room:
    size: int
    """In bytes of text. An image takes up IMAGE_COST of them."""
    images: int
    image_bytes: int = IMAGE_BYTES

    @classmethod
    def in_window(cls, context_tokens: int) -> Self:
        return cls(int(context_tokens * WINDOW_SHARE * BYTES_A_TOKEN), MOST_IMAGES)

    def part(self, share: float) -> Self:
        return type(self)(*(int(it * share) for it in (self.size, self.images, self.image_bytes)))


@dataclass(frozen=True)
class Exhibit:
    title: str
    content: str | Image


@dataclass
class Shown:
    """What the judge is sent, and what it is not."""

    exhibits: list[Exhibit] = field(default_factory=list)
    cut: list[str] = field(default_factory=list)
    withheld: list[str] = field(default_factory=list)
    paths: set[str | None] = field(default_factory=set)
    """The files of which it sees at least a part."""

    @classmethod
    def joined(cls, *parts: "Shown") -> "Shown":
        return cls(
            [exhibit for part in parts for exhibit in part.exhibits],
            [title for part in parts for title in part.cut],
            [title for part in parts for title in part.withheld],
        )

    @property
    def notes(self) -> tuple[str, ...]:
        """For the trial's warnings."""
        lists = {"Cut for the judge": self.cut, "Not shown to the judge": self.withheld}
        return tuple(f"{lead}: {listed(it, 10, 160)}." for lead, it in lists.items() if it)

    def parts(self) -> Iterator[str | Image]:
        """The exhibits between their tags, and last the list of what is missing from them."""
        lists = {"Cut": self.cut, "Withheld": self.withheld}
        gaps = [f"{lead}: {listed(it, _MOST_LISTED, 200)}." for lead, it in lists.items() if it]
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
    """Bytes follow tokens across languages far better than characters do."""
    return len(text.encode(errors="replace"))


def fit(items: Sequence[Passage | ImageExhibit], withheld: Sequence[str], room: Room) -> Shown:
    """The items in their order, cut to fit. Among equals, the earlier are kept."""
    shown = Shown(withheld=list(withheld))
    images = _fit_pictures(items, room, shown)
    size = room.size - IMAGE_COST * sum(map(len, images.values()))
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
    items: Sequence[Passage | ImageExhibit], room: Room, shown: Shown
) -> dict[int, list[Exhibit]]:
    """By place. Pictures take at most half of the room."""
    count, size = min(room.images, room.size // 2 // IMAGE_COST), room.image_bytes
    pictures = [(place, item) for place, item in enumerate(items) if isinstance(item, ImageExhibit)]
    taken = {}
    for place, picture in sorted(pictures, key=lambda pair: pair[1].rank):
        strips = image_strips(picture.data, most=count) if count else []
        needed = sum(len(strip.data) for strip in strips)
        if not room.images:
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
        need = min(need, max(most[passage.priority], LEAST_WORTH_SHOWING))
        if passage.priority is Priority.BACKGROUND and (background := background - need) < 0:
            break
        wanted[place] = need
    while True:
        weights = [passages[place].priority for place in wanted]
        shares = _shares(list(wanted.values()), weights, size - _TAGS_COST * len(wanted))
        limits = dict(zip(wanted, shares, strict=True))
        starved = any(limits[n] < min(need, LEAST_WORTH_SHOWING) for n, need in wanted.items())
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


def _cut_to(passage: Passage, limit: int, shown: Shown) -> Exhibit:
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
    """`limit` is in bytes."""
    return (
        shortened(text, len(text) * limit // max(size_of(text), 1))
        if size_of(text) > limit
        else text
    )
