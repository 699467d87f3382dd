"""Reads a Word document.

python-docx opens the package. The XML is walked here, because that library's paragraphs leave out
tracked insertions, content controls, text boxes and footnotes.
"""

import io
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from docx.opc.package import OpcPackage
from docx.oxml.ns import qn

from runner.documents import office
from runner.documents.model import Contents, bracketed, with_formats
from runner.documents.office import Element, local_name

_CHARACTERS = {"tab": "\t", "ptab": "\t", "br": "\n", "cr": "\n", "noBreakHyphen": "-"}
_SWITCHES = {"b": "bold", "i": "italic", "u": "underlined", "strike": "struck", "vanish": "hidden"}
_CHANGES = {"ins": "inserted", "moveTo": "moved here", "del": "deleted", "moveFrom": "moved away"}
_REFERENCES = {
    "footnoteReference": "footnote",
    "endnoteReference": "endnote",
    "commentReference": "comment",
}
# A fallback repeats the drawing beside it, for older programs.
_SKIPPED = ("pPr", "rPr", "sdtPr", "Fallback")
_TWIPS_AN_INCH = 1440


def read(data: bytes, contents: Contents) -> None:
    archive = office.open_archive(data, contents)
    main = OpcPackage.open(io.BytesIO(data)).main_document_part
    related: dict[str, list[Any]] = {}
    for link in main.rels.values():
        if not link.is_external:
            related.setdefault(link.reltype.rpartition("/")[2], []).append(link.target_part)
    definitions = _Definitions(*(related.get(name, []) for name in ("styles", "numbering")))

    body = _xml(main)
    _Walker(main, definitions, contents).add_blocks(body)
    for name in ("header", "footer"):
        for part in related.get(name, ()):
            contents.note(name.capitalize())
            _Walker(part, definitions, contents).add_blocks(_xml(part))
    for name in _REFERENCES.values():
        for part in related.get(f"{name}s", ()):
            for entry in _xml(part):
                if _attribute(entry, "type") in (None, "normal"):  # The others are separators.
                    title = f"{name.capitalize()} {_attribute(entry, 'id')}"
                    contents.note(title, _attribute(entry, "author"))
                    _Walker(part, definitions, contents).add_blocks(entry)
    office.add_charts(archive, contents)
    office.add_diagrams(archive, contents)
    for facts in (*dict.fromkeys(_page_setups(body)), *definitions.describe_used()):
        contents.note(facts)


def _xml(part: Any) -> Element:
    return office.parse_xml(part.blob, part.partname.lstrip("/"))


def _attribute(element: Element, name: str) -> str | None:
    return None if element is None else element.get(qn(f"w:{name}"))


def _value(element: Element, *path: str, attribute: str = "val") -> str | None:
    found = None if element is None else element.find("/".join(qn(f"w:{it}") for it in path))
    return _attribute(found, attribute)


def _formatting(properties: Element) -> str:
    if properties is None:
        return ""
    size, colour = _value(properties, "sz") or "", _value(properties, "color")
    highlight = _value(properties, "highlight")
    facts = [
        _value(properties, "rFonts", attribute="ascii"),
        f"{int(size) / 2:g}pt" if size.isdecimal() else size,
        colour not in (None, "auto") and f"#{colour}",
        highlight not in (None, "none") and f"highlighted {highlight}",
        *(
            _SWITCHES[local_name(it)]
            for it in properties
            if local_name(it) in _SWITCHES and _attribute(it, "val") not in ("0", "false", "none")
        ),
    ]
    return " ".join(str(fact) for fact in facts if fact)


def _page_setups(body: Element) -> Iterator[str]:
    def inches(section: Element, tag: str, *names: str) -> list[str]:
        lengths = [_value(section, tag, attribute=name) or "?" for name in names]
        return [f"{int(it) / _TWIPS_AN_INCH:.3g}" if it.isdecimal() else it for it in lengths]

    for section in body.iter(qn("w:sectPr")):
        size = " by ".join(inches(section, "pgSz", "w", "h"))
        margins = ", ".join(inches(section, "pgMar", "top", "right", "bottom", "left"))
        columns = _value(section, "cols", attribute="num") or "1"
        yield f"Page: {size} in; margins {margins} in; columns: {columns}"


class _Definitions:
    """The document's styles and kinds of list."""

    def __init__(self, styles: list[Any], numbering: list[Any]) -> None:
        sheets = [_xml(part) for part in styles]
        self._styles = {_attribute(it, "styleId"): it for sheet in sheets for it in sheet}
        self._defaults = [it for sheet in sheets for it in sheet.iterfind(".//{*}rPrDefault/*")]
        self._used = {"Normal": None}
        entries = [it for part in numbering for it in _xml(part)]
        abstract = {_attribute(it, "abstractNumId"): it for it in entries}
        self._lists = {
            (_attribute(entry, "numId"), _attribute(level, "ilvl")): _value(level, "numFmt")
            for entry in entries
            if (key := _value(entry, "abstractNumId")) and key in abstract
            for level in abstract[key]
        }

    def labels(self, properties: Element) -> list[str | None]:
        """What a paragraph is: its style, its kind of list and its alignment."""
        style = _value(properties, "pStyle")
        if style:
            self._used[style] = None
        number, level = _value(properties, "numPr", "numId"), _value(properties, "numPr", "ilvl")
        item = None
        if number not in (None, "0"):
            depth = int(level) + 1 if level and level.isdecimal() else 1
            item = f"{self._lists.get((number, level or '0')) or 'list'} item at level {depth}"
        name = _value(self._styles.get(style), "name") or style
        return [None if name == "Normal" else name, item, _value(properties, "jc")]

    def describe_used(self) -> Iterator[str]:
        for properties in self._defaults:
            if formatting := _formatting(properties):
                yield f"Default text: {formatting}"
        for key in filter(self._styles.__contains__, self._used):
            if formatting := _formatting(self._styles[key].find(qn("w:rPr"))):
                yield f"Style {_value(self._styles[key], 'name') or key}: {formatting}"


@dataclass
class _Paragraph:
    runs: list[tuple[str, str]] = field(default_factory=list)
    """Its text with every tracked change accepted, in pieces with their formatting."""
    outline: str = ""
    text_boxes: list[Element] = field(default_factory=list)


@dataclass
class _Walker:
    part: Any
    definitions: _Definitions
    contents: Contents

    def add_blocks(self, parent: Element) -> None:
        for text, outline in self._blocks(parent):
            self.contents.add(text, outline)

    def _blocks(self, parent: Element) -> Iterator[tuple[str, str]]:
        for child in parent:
            match local_name(child):
                case "p":
                    yield from self._paragraph(child)
                case "tbl":
                    yield "", bracketed(["Table", _value(child, "tblPr", "tblStyle")])
                    yield from self._blocks(child)
                    yield "", "[End of table]"
                case "tr":
                    yield self._row(child)
                case "altChunk":
                    self.contents.gaps.append("a part that is embedded in another format")
                case name if name not in _SKIPPED:
                    yield from self._blocks(child)

    def _row(self, row: Element) -> tuple[str, str]:
        texts, outlines = [], []
        for cell in row.iter(qn("w:tc")):
            if next(cell.iterancestors(qn("w:tr"))) is row:
                blocks = list(self._blocks(cell))
                fill = _value(cell, "tcPr", "shd", attribute="fill")
                span = _value(cell, "tcPr", "gridSpan")
                facts = (fill not in (None, "auto") and f"fill #{fill}", span and f"{span} columns")
                texts.append(" ".join(text for text, _ in blocks if text))
                outlines.append(bracketed(facts) + " / ".join(line for _, line in blocks if line))
        return "\t".join(texts), f"| {' | '.join(outlines)} |"

    def _paragraph(self, element: Element) -> Iterator[tuple[str, str]]:
        found = _Paragraph()
        self._inline(element, found, kept=True)
        labels = self.definitions.labels(element.find(qn("w:pPr")))
        words = "".join(text for text, _ in found.runs)
        yield words, with_formats(labels, found.outline, found.runs)
        for box in found.text_boxes:
            yield "", "[Text box]"
            yield from self._blocks(box)
            yield "", "[End of text box]"

    def _inline(self, parent: Element, found: _Paragraph, *, kept: bool) -> None:
        for child in parent:
            name = local_name(child)
            if name in _SKIPPED:
                continue
            if name in ("t", "delText") or name in _CHARACTERS:
                text = _CHARACTERS.get(name) or child.text or ""
                found.outline += "[page break]" if _attribute(child, "type") == "page" else text
                found.runs += [(text, _formatting(parent.find(qn("w:rPr"))))] if kept else []
            elif name in _CHANGES:
                found.outline += f"[{_CHANGES[name]} by {_attribute(child, 'author')}: "
                self._inline(child, found, kept=kept and name in ("ins", "moveTo"))
                found.outline += "]"
            elif name == "txbxContent":
                found.text_boxes += [child] if kept else []
            else:
                self._inline(child, found, kept=kept)
                found.outline += self._marker(child, name)

    def _marker(self, element: Element, name: str) -> str:
        """What stands in the outline for something that is not text."""
        if name in _REFERENCES:
            return f"[{_REFERENCES[name]} {_attribute(element, 'id')}]"
        if name in ("instrText", "fldSimple"):
            return f"[field: {(_attribute(element, 'instr') or element.text or '').strip()}]"
        if name == "docPr" and element.get("descr"):
            return f"[alt text: {element.get('descr')}]"
        link = self.part.rels.get(element.get(qn("r:id")) or element.get(qn("r:embed")))
        if link is not None and name == "hyperlink":
            return f"[link to {link.target_ref}]"
        if link is not None and name in ("blip", "imagedata", "chart"):
            file = link.target_ref.rpartition("/")[2]
            return f"[{'chart' if name == 'chart' else 'picture'} {file}]"
        return "[equation]" if name == "oMath" else ""
