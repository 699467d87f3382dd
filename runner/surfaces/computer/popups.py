"""Adding a window's popups, such as menus, to its view.

On Linux each popup is a window of its own, which may reach past the edge of the one it belongs to.
"""

import io
from collections.abc import Sequence
from dataclasses import dataclass, replace

from PIL import Image

from runner.surfaces.computer.backend import Box, Element, View

_BACKDROP = "#808080"


@dataclass(frozen=True)
class Popup:
    """Its boxes are in pixels of the window's own screenshot, and may lie outside it."""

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
