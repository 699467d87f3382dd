"""What an action did, from the window before and after it. The driver's word is no proof."""

import io
from collections import Counter
from dataclasses import dataclass
from typing import Literal

from PIL import Image, ImageChops, ImageDraw

from runner.surfaces.computer.backend import Element, Scroll, View
from runner.surfaces.computer.marks import quoted

_FAINT = 48
"""Of 255. A pixel that changes by less is taken for a hover highlight or a shadow."""
_CARET_PX, _SCROLL_BAR_PX = 4, 24


@dataclass(frozen=True)
class Effect:
    """`changed`: windows or elements differ. `redrawn`: only pixels do. `none`: nothing does."""

    kind: Literal["changed", "redrawn", "none", "unknown"]
    text: str = ""


NO_EFFECT = Effect("none")
REDRAWN = Effect("redrawn", "The window looks different, but none of its elements changed.")
UNREADABLE = Effect("unknown", "The window cannot be read now.")


def effect_of(before: View, after: View, scroll: Scroll | None = None) -> Effect:
    if before.popups != after.popups:
        if len(after.popups) < len(before.popups):
            return Effect("changed", "The menu closed.")
        return Effect("changed", "A menu or popup opened.")
    if before.title != after.title:
        return Effect("changed", f"The window's title is now {quoted(after.title)}.")
    if scroll and _scroll_positions(before) != _scroll_positions(after):
        return Effect("changed", "It scrolled.")
    if scroll and _has_own_bar(scroll, before):
        return NO_EFFECT  # Whatever else has changed, such as a clock, is not its doing.
    redrawn = _is_redrawn(before, after, _SCROLL_BAR_PX if scroll else _CARET_PX)
    # Scrolling always shows, and two partial readings can differ merely in where they stopped.
    must_show = scroll or before.partial or after.partial
    if _content(before) != _content(after) and (redrawn or not must_show):
        return Effect("changed", "The window changed.")
    return REDRAWN if redrawn else NO_EFFECT


def _content(view: View) -> object:
    others = (each for each in view.elements if not _is_scroll_bar(each))
    states = Counter((each.role, each.label, each.value, each.selected) for each in others)
    return view.size, view.texts, states, _scroll_positions(view)


def _scroll_positions(view: View) -> list[str]:
    """Without the bars that are at their start, since those come and go with the pointer."""
    values = (each.value for each in view.elements if _is_scroll_bar(each))
    return sorted(value for value in values if value.strip("0."))


def _has_own_bar(scroll: Scroll, view: View) -> bool:
    """Whether a scroll bar runs along the scrolled element, in the direction of the scroll."""
    if not isinstance(scroll.at, Element) or not (area := scroll.at.box):
        return False
    bars = (each.box for each in view.elements if _is_scroll_bar(each) and each.box)
    along = [bar for bar in bars if bar.overlap(area)]
    if scroll.direction in ("up", "down"):
        return any(bar.height > 0.8 * area.height for bar in along)
    return any(bar.width > 0.8 * area.width for bar in along)


def _is_scroll_bar(element: Element) -> bool:
    return element.role == "scroll bar" or element.label == "GtkRange"


def _is_redrawn(before: View, after: View, thinnest: int) -> bool:
    """Whether pixels differ, apart from tooltips and strips as thin as a blinking caret."""
    if not before.png or not after.png or before.png == after.png:
        return False
    old, new = (Image.open(io.BytesIO(png)).convert("RGB") for png in (before.png, after.png))
    red, green, blue = ImageChops.difference(old, new).split()
    strongest = ImageChops.lighter(red, ImageChops.lighter(green, blue))
    changed = strongest.point(lambda level: 255 * (level >= _FAINT))
    for x, y, width, height in (*before.tooltips, *after.tooltips):
        ImageDraw.Draw(changed).rectangle((x, y, x + width, y + height), fill=0)
    return min(map(sum, changed.getprojection())) > thinnest
