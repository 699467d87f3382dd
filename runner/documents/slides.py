"""Reads a PowerPoint deck: each slide's shapes, with where they lie, and its notes."""

import io
import re
from collections.abc import Iterable, Iterator
from typing import Any

from pptx.oxml.ns import qn
from pptx.package import Package
from pptx.shapes.group import GroupShape

from runner.documents import office
from runner.documents.model import Contents, with_formats
from runner.documents.office import Element, local_name

_EMU_AN_INCH = 914_400
_SWITCHES = {"b": "bold", "i": "italic", "u": "underlined"}


def read(data: bytes, contents: Contents) -> None:
    archive = office.open_archive(data, contents)
    # Unlike `pptx.Presentation`, this also opens templates.
    main: Any = Package.open(io.BytesIO(data)).main_document_part
    deck = main.presentation
    contents.note(f"Slides are {_inches(deck.slide_width)} by {_inches(deck.slide_height)} in")
    for number, slide in enumerate(deck.slides, 1):
        background = slide.element.find("{*}cSld/{*}bg")
        contents.note(
            f"Slide {number}",
            slide.slide_layout.name and f"layout {slide.slide_layout.name}",
            slide.element.get("show") == "0" and "hidden",
            background is not None and f"background {_colour(background.find('*')) or 'set'}",
        )
        _add_shapes(slide.shapes, contents)
        # The library passes over shapes that older programs cannot show, such as equations.
        for newer in slide.element.iterfind("{*}cSld/{*}spTree/{*}AlternateContent/{*}Choice"):
            office.add_drawn_text(newer, "Shape", contents)
        notes = slide.has_notes_slide and slide.notes_slide.notes_text_frame
        if notes and notes.text.strip():
            contents.add(notes.text, f"[Speaker notes] {notes.text}")
    office.add_diagrams(archive, contents)
    for name in office.parts_named(archive, re.compile(r"ppt/comments/[^/]+\.xml")):
        office.add_drawn_text(office.parse_part(archive, name), "Comment", contents)


def _add_shapes(shapes: Iterable[Any], contents: Contents) -> None:
    for shape in shapes:
        contents.note(*_facts(shape))
        if isinstance(shape, GroupShape):
            _add_shapes(shape.shapes, contents)
            contents.note("End of group")
        elif getattr(shape, "has_chart", False):
            office.add_chart(office.parse_xml(shape.chart_part.blob, "a chart"), contents)
        elif getattr(shape, "has_table", False):
            for row in shape.table.rows:
                cells = [" ".join(cell.text.split()) for cell in row.cells]
                contents.add("\t".join(cells), f"  | {' | '.join(cells)} |")
        elif shape.has_text_frame:
            for paragraph in shape.text_frame.paragraphs:
                _add_paragraph(paragraph, contents)


def _facts(shape: Any) -> Iterator[object]:
    element = shape.element
    yield (
        f"{shape.placeholder_format.type.name.lower()} placeholder"
        if shape.is_placeholder
        else shape.name
    )
    box = (shape.left, shape.top, shape.width, shape.height)
    if None not in box:
        yield "at {} across and {} down, {} by {} in".format(*map(_inches, box))
    if fill := _colour(element.find("{*}spPr")):
        yield f"fill {fill}"
    image = element.find("{*}blipFill/{*}blip")
    if image is not None and (link := shape.part.rels.get(image.get(qn("r:embed")))):
        yield f"picture {link.target_ref.rpartition('/')[2]}"
    if (described := element.find("*/{*}cNvPr")) is not None and described.get("descr"):
        yield f"alt text: {described.get('descr')}"


def _add_paragraph(paragraph: Any, contents: Contents) -> None:
    text = paragraph.text.replace("\v", "\n")
    runs = [(run.text, _formatting(run._r.find("{*}rPr"))) for run in paragraph.runs]
    bulleted = any(local_name(it) in ("buChar", "buAutoNum") for it in paragraph._p.iter())
    labels = (bulleted and "list item", paragraph.level and f"level {paragraph.level + 1}")
    contents.add(text, f"  {with_formats(labels, text, runs)}")


def _formatting(properties: Element) -> str:
    if properties is None:
        return ""
    font, size = properties.find("{*}latin"), properties.get("sz", "")
    facts = (
        font is not None and font.get("typeface"),
        size.isdecimal() and f"{int(size) / 100:g}pt",
        _colour(properties),
        *(word for key, word in _SWITCHES.items() if properties.get(key, "0") not in ("0", "none")),
    )
    return " ".join(str(fact) for fact in facts if fact)


def _colour(properties: Element) -> str:
    colour = None if properties is None else properties.find("{*}solidFill/*")
    if colour is None:
        return ""
    return ("#" if local_name(colour) == "srgbClr" else "") + str(colour.get("val"))


def _inches(length: int | None) -> str:
    return "?" if length is None else f"{round(length / _EMU_AN_INCH, 2):g}"
