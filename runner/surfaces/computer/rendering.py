"""Renders a capture for the model: the screenshot with popups and numbered marks, and its index."""

import io
import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import cycle

from PIL import Image, ImageDraw, ImageFont

from runner.surfaces.computer.backend import Box, Element, View, Window

# Dark enough for white digits. Neighbours differ, so that a tag is seen to belong to its frame.
_COLOURS = ("#c2185b", "#1565c0", "#2e7d32", "#6a1b9a", "#bf360c", "#00695c")
_TAG_HEIGHT = 17
_MAX_TEXTS = 100
_BACKDROP = "#808080"


def draw_marks(png: bytes, numbered: dict[int, Element]) -> bytes:
    image = Image.open(io.BytesIO(png)).convert("RGB")
    pen, font = ImageDraw.Draw(image), ImageFont.load_default(14)
    boxes = {
        number: element.box
        for number, element in numbered.items()
        if element.box and not element.covered
    }
    for box, colour in zip(boxes.values(), cycle(_COLOURS)):
        pen.rectangle(_corners(box), outline=colour, width=2)
    tags: list[Box] = []
    for (number, box), colour in zip(boxes.items(), cycle(_COLOURS)):
        tag = _place_tag(box, round(font.getlength(str(number))) + 8, image.size, tags)
        tags.append(tag)
        pen.rectangle(_corners(tag), fill=colour)
        pen.text(tag.centre, str(number), fill="white", font=font, anchor="mm")
    marked = io.BytesIO()
    image.save(marked, "PNG")
    return marked.getvalue()


def _place_tag(box: Box, width: int, size: tuple[int, int], taken: list[Box]) -> Box:
    """Place a tag on a corner of the box, where it hides least, avoiding other tags if possible."""
    places = [
        Box(
            max(0, min(x - width // 2, size[0] - width)),
            max(0, min(y - _TAG_HEIGHT // 2, size[1] - _TAG_HEIGHT)),
            width,
            _TAG_HEIGHT,
        )
        for y in (box.y, box.y + box.height)
        for x in (box.x, box.x + box.width)
    ]
    return min(places, key=lambda place: sum(bool(place.overlap(other)) for other in taken))


def _corners(box: Box) -> tuple[int, int, int, int]:
    return box.x, box.y, box.x + box.width - 1, box.y + box.height - 1


def index(window: Window, view: View, numbered: dict[int, Element] | None) -> str:
    """Describe the window and its text for the model, and list the `numbered` elements if given."""
    size = f", {view.size[0]}x{view.size[1]} pixels" if view.size else ""
    lines = [f"{window.app}: window {quoted(window.title)}{size}"]
    lines += [_entry(number, element) for number, element in (numbered or {}).items()]
    if numbered == {}:
        lines.append("The app names no elements. Use coordinates, and foreground if need be.")
    if view.texts:
        more = ["…"] if len(view.texts) > _MAX_TEXTS else []
        lines.append("Text: " + ", ".join([*map(quoted, view.texts[:_MAX_TEXTS]), *more]))
    return "\n".join([*lines, *view.remarks])


def _entry(number: int, element: Element) -> str:
    parts = [f"[{number}]", named(element)]
    if element.value or (element.editable and element.readable):
        parts.append(f"= {quoted(element.value)}")
    if element.selected:
        parts.append("(selected)")
    if element.covered:
        parts.append("(under the menu)")
    parts.append("at {},{}".format(*element.box.centre) if element.box else "(out of view)")
    return " ".join(parts)


def named(element: Element) -> str:
    return f"{element.role} {quoted(element.label)}" if element.label else element.role


def quoted(text: str, limit: int = 300) -> str:
    """Quote text on one line, so that screen content cannot pass for an entry of the index."""
    return json.dumps(text if len(text) <= limit else text[:limit] + "…", ensure_ascii=False)


@dataclass(frozen=True)
class Popup:
    """A menu or other popup. On Linux it is its own window, which may extend past its parent.

    Its boxes are in pixels of the parent's screenshot.
    """

    box: Box
    png: bytes | None = None
    items: tuple[Element, ...] = ()
    texts: tuple[str, ...] = ()


def with_popups(view: View, popups: Sequence[Popup]) -> View:
    """Widen the screenshot to hold the popups, and list their items after the window's own."""
    if not popups or view.png is None or view.size is None:
        return view
    boxes = [Box(0, 0, *view.size), *(popup.box for popup in popups)]
    right, down = -min(box.x for box in boxes), -min(box.y for box in boxes)
    window, *placed = boxes = [box.moved(right, down) for box in boxes]
    size = max(box.x + box.width for box in boxes), max(box.y + box.height for box in boxes)

    items = [item for popup in popups for item in popup.items]
    own = [_beneath(each, popups) for each in view.elements if not _is_among(each, items)]
    elements = (replace(each, box=each.box and each.box.moved(right, down)) for each in own + items)
    remark = "A menu is open." if items else "A popup is open. Use keys or coordinates in it."
    pictures = zip(boxes, (view.png, *(popup.png for popup in popups)), strict=True)
    return replace(
        view,
        png=_pasted(size, [(box, png) for box, png in pictures if png]),
        size=size,
        elements=tuple(elements),
        texts=(*view.texts, *(t for popup in popups for t in popup.texts if t not in view.texts)),
        remarks=(*view.remarks, remark),
        window=window,
        popups=tuple(placed),
        tooltips=tuple(box.moved(right, down) for box in view.tooltips),
    )


def _is_among(element: Element, items: Sequence[Element]) -> bool:
    def is_same(item: Element) -> bool:
        overlap = element.box and item.box and element.box.overlap(item.box)
        return bool(overlap) and (element.role, element.label) == (item.role, item.label)

    return any(is_same(item) or (item.handle and item.handle == element.handle) for item in items)


def _beneath(element: Element, popups: Sequence[Popup]) -> Element:
    menus = (popup.box for popup in popups if popup.items)
    return replace(element, covered=any(element.box and m.holds(element.box.centre) for m in menus))


def _pasted(size: tuple[int, int], pictures: Sequence[tuple[Box, bytes]]) -> bytes:
    canvas = Image.new("RGB", size, _BACKDROP)
    for box, png in pictures:
        canvas.paste(Image.open(io.BytesIO(png)).resize((box.width, box.height)), (box.x, box.y))
    canvas.save(pasted := io.BytesIO(), "PNG")
    return pasted.getvalue()
