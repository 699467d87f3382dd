"""Telling what an action did from two readings of a window."""

import io
from dataclasses import replace

import pytest
from PIL import Image, ImageDraw

from runner.surfaces.computer.backend import (
    ActionError,
    Box,
    Element,
    Point,
    Scroll,
    Type,
    View,
    Window,
)
from runner.surfaces.computer.inputs import Aim, Numbering
from runner.surfaces.computer.observer import effect_of, read_back
from runner.surfaces.computer.rendering import Popup, with_popups

WINDOW = Window(1, 1, "App", "Title")
FIELD = Element("field", "text", box=Box(0, 0, 200, 100), editable=True)
BAR = Element("bar", "scroll bar", value="0.0", box=Box(190, 0, 10, 100))
DOWN = Scroll(FIELD, "down", 3)


def view(*elements, painted=None, colour="black", **more):
    image = Image.new("RGB", (200, 100), "white")
    if painted:
        ImageDraw.Draw(image).rectangle(painted, fill=colour)
    image.save(png := io.BytesIO(), "PNG")
    return View(png.getvalue(), image.size, elements, **more)


@pytest.mark.parametrize(
    ("after", "kind"),
    [
        (view(FIELD, painted=(10, 10, 11, 30)), "none"),
        (view(FIELD, painted=(10, 10, 90, 40), colour="#eeeeee"), "none"),
        (view(FIELD, painted=(10, 10, 90, 40), tooltips=(Box(10, 10, 81, 31),)), "none"),
        (view(FIELD, BAR), "none"),
        (view(partial=True), "none"),
        (view(FIELD, painted=(10, 10, 90, 40)), "redrawn"),
        (view(replace(FIELD, value=".")), "changed"),
        (view(FIELD, title="*Notes"), "changed"),
    ],
    ids=["caret", "hover", "tooltip", "overlay bar", "cut short", "canvas", "value", "title"],
)
def test_what_counts_as_an_effect(after, kind):
    assert effect_of(view(FIELD), after).kind == kind


def test_a_scroll_is_judged_by_its_own_bar_where_it_has_one():
    banner = {"painted": (0, 0, 150, 50), "texts": ("Saved",)}
    assert effect_of(view(FIELD, BAR), view(FIELD, BAR, **banner), DOWN).kind == "none"
    assert effect_of(view(FIELD), view(FIELD, **banner), DOWN).kind == "changed"
    moved = view(FIELD, replace(BAR, value="10.0"))
    assert effect_of(view(FIELD, BAR), moved, DOWN).text == "It scrolled."


@pytest.mark.parametrize(
    ("holds", "outcome"),
    [
        ("12*3", "confirmed"),
        ("12x3", "altered"),
        ("12*3.00", "altered"),
        ("12", "wrong"),
        ("", "wrong"),
    ],
)
def test_text_is_wrong_only_where_some_of_it_is_missing(holds, outcome):
    after = view(replace(FIELD, value=holds))
    assert read_back(Type("12*3", FIELD), WINDOW, view(FIELD), after).outcome == outcome


def test_a_menu_above_the_window_moves_neither_numbers_nor_the_agents_coordinates():
    twins = [Element(str(x), "button", "Go", box=Box(x, 0, 40, 20)) for x in (0, 100)]
    item = Element("", "menu item", "Cut", box=Box(90, -50, 150, 20))
    plain, numbering = view(*twins), Numbering()
    opened = with_popups(plain, [Popup(Box(90, -50, 150, 80), items=(item,))])
    numbering.assign(WINDOW, plain)
    assert list(numbering.assign(WINDOW, opened)) == [1, 2, 3]
    assert opened.size == Image.open(io.BytesIO(opened.png)).size == (240, 150)

    aim = Aim(WINDOW, opened, numbering, captured=plain)
    assert aim.place(None, Point(20, 10)) == aim.point(1, None) == Point(20, 60)
    with pytest.raises(ActionError, match="under the open menu"):
        aim.element(2)
