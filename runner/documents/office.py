"""What Word, Excel and PowerPoint files share: a ZIP archive of XML parts, pictures and charts."""

import io
import re
import zipfile
from collections.abc import Iterator
from typing import Any

from lxml import etree  # type: ignore[import-untyped]

from runner.documents.model import Contents, Damaged, Picture, UnreadableDocument
from runner.text import counted, one_line

LARGEST_UNPACKED = 200 * 2**20
MAX_PARTS = 10_000

Element = Any

_SAFE = {"resolve_entities": False, "no_network": True}
_MAIN_XML = re.compile(r"word/document\.xml|xl/workbook\.xml|ppt/(presentation|slides/\w+)\.xml")
_MEDIA = re.compile(r"(\w+/)?media/[^/]+")


def open_archive(data: bytes, contents: Contents) -> zipfile.ZipFile:
    """Check the archive before a library unpacks it, and take its pictures."""
    archive = zipfile.ZipFile(io.BytesIO(data))
    parts = archive.infolist()
    # zipfile never unpacks more of a part than its header states.
    if sum(part.file_size for part in parts) > LARGEST_UNPACKED:
        raise UnreadableDocument(f"it unpacks to more than {LARGEST_UNPACKED // 2**20} MB")
    if len(parts) > MAX_PARTS:
        raise UnreadableDocument(f"it has more than {MAX_PARTS:,} parts")
    if "[Content_Types].xml" not in archive.namelist():
        raise Damaged("it has no [Content_Types].xml at the top of its archive")
    for name in parts_named(archive, _MAIN_XML):
        if "purl.oclc.org/ooxml" in parse_part(archive, name).tag:
            raise UnreadableDocument("it is in the Strict Open XML format")

    media = parts_named(archive, _MEDIA)
    contents.picture_count = len(media)
    for name in media[: contents.wanted_pictures]:
        contents.pictures.append(Picture(f"picture {name.rpartition('/')[2]}", archive.read(name)))
    if parts_named(archive, re.compile(r".*/vbaProject\.bin")):
        contents.note("It holds macros, which were not run or read")
    if embedded := parts_named(archive, re.compile(r"\w+/embeddings/.*(?<!\.xlsx)(?<!/)")):
        contents.note(f"It holds {counted(len(embedded), 'embedded file')}, not read")
    return archive


def parts_named(archive: zipfile.ZipFile, pattern: re.Pattern[str]) -> list[str]:
    """Return the matching part names in natural order: image2 before image10."""
    return sorted(filter(pattern.fullmatch, archive.namelist()), key=lambda name: (len(name), name))


def parse_part(archive: zipfile.ZipFile, name: str) -> Element:
    return parse_xml(archive.read(name), name)


def parse_xml(xml: bytes, name: str) -> Element:
    try:
        return etree.fromstring(
            xml, etree.XMLParser(**_SAFE, remove_comments=True, remove_pis=True)
        )
    except etree.XMLSyntaxError as error:
        # libxml2 reports its own limits of size and depth as faults of syntax.
        at_limit = re.search("limit|excessive|maximum|too (long|big)", error.msg, re.IGNORECASE)
        fault = UnreadableDocument if at_limit else Damaged
        raise fault(f"the XML of {name} cannot be parsed: {one_line(error.msg)}") from None


def local_name(element: Element) -> str:
    return element.tag.rpartition("}")[2] if isinstance(element.tag, str) else ""


def add_chart(chart: Element, contents: Contents) -> None:
    """A chart's kind and titles, and each series with its cells and the values stored for them."""
    kinds = [
        name for it in chart.iterfind(".//{*}plotArea/*") if "Chart" in (name := local_name(it))
    ]
    directions = [it.get("val") for it in chart.iter("{*}barDir", "{*}grouping")]
    contents.note("Chart", *kinds, *directions)
    for title in chart.iter("{*}title"):
        words = "".join(it.text or "" for it in title.iter("{*}t", "{*}v"))
        label = "title" if local_name(title.getparent()) == "chart" else "axis title"
        contents.add(words, f"  [{label}] {words}" if words else "")
    for series in chart.iter("{*}ser"):
        for label, cells, values in _series_parts(series):
            contents.add(values, f"  [{label}{' from ' * bool(cells)}{cells}] {values}")


def _series_parts(series: Element) -> Iterator[tuple[str, str, str]]:
    labels = {"tx": "series", "cat": "categories", "val": "values", "xVal": "x", "yVal": "y"}
    for part in series:
        if label := labels.get(local_name(part)):
            values = ", ".join(it.text or "" for it in part.iter("{*}v"))
            yield label, part.findtext(".//{*}f") or "", values


def add_drawn_text(drawing: Element, label: str, contents: Contents) -> None:
    """The paragraphs of a diagram, a text box or a comment."""
    for paragraph in drawing.iter("{*}p", "{*}text"):
        words = (paragraph.text or "") + "".join(it.text or "" for it in paragraph.iter("{*}t"))
        if words.strip():
            contents.add(words.strip(), f"[{label}] {words.strip()}")


def add_charts(archive: zipfile.ZipFile, contents: Contents) -> None:
    for name in parts_named(archive, re.compile(r"\w+/charts/chart\w*\.xml")):
        add_chart(parse_part(archive, name), contents)


def add_diagrams(archive: zipfile.ZipFile, contents: Contents) -> None:
    for name in parts_named(archive, re.compile(r"\w+/diagrams/data\w*\.xml")):
        add_drawn_text(parse_part(archive, name), "in a SmartArt diagram", contents)
