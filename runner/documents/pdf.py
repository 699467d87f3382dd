"""Reads a PDF with PDFium, in a build that has no JavaScript: its text, form values and pages."""

import ctypes
import io
import re
import unicodedata
from collections.abc import Callable, Iterator
from typing import Any

import pypdfium2 as pdfium  # type: ignore[import-untyped]
from pypdfium2 import raw

from runner.documents.model import Contents, Damaged, Picture, UnreadableDocument

PAGE_PIXELS = 1400
"""The longer side of a page's picture: about 125 dots an inch, at which small print is legible."""

_LIGATURE = re.compile("[\ufb00-\ufb06]")
_MAX_STAMPED = 40
_MAX_ON_A_BLANK_PAGE = 3


def read(data: bytes, contents: Contents) -> None:
    with _opened(data) as document:
        document.init_forms()
        contents.picture_count = len(document)
        for number in range(min(len(document), contents.wanted_pictures)):
            contents.pictures.append(Picture(f"page {number + 1}", _rendered(document[number])))
        if title := document.get_metadata_value("Title"):
            contents.note(f"Title in its properties: {title}")
        scanned = []
        for number, page in enumerate(document, 1):
            width, height = page.get_size()
            contents.note(
                f"Page {number} of {len(document)}",
                f"{width / 72:.3g} by {height / 72:.3g} in",
                page.get_rotation() and f"rotated by {page.get_rotation()}°",
            )
            text = _tidied(page.get_textpage().get_text_range())
            contents.add(text)
            if _is_picture(page, text):
                contents.note("This page is a picture, with little or no text that can be read")
                scanned.append(str(number))
            for label, value in _annotations(document, page):
                # "Off" is how a PDF says that a box is not ticked.
                contents.add("" if value == "Off" else value, f"[{label}] {value}")
            page.close()
        if scanned:
            pages = ", ".join(scanned[:10]) + ", …" * (len(scanned) > 10)
            contents.gaps.append(f"any words in the picture on page {pages}")


def _opened(data: bytes) -> Any:
    try:
        return pdfium.PdfDocument(data)
    except pdfium.PdfiumError as error:
        if error.err_code in (raw.FPDF_ERR_PASSWORD, raw.FPDF_ERR_SECURITY):
            raise UnreadableDocument("it is encrypted, and needs a password") from None
        raise Damaged("PDFium, the reader in Chrome, cannot open it") from None


def _tidied(text: str) -> str:
    """Normalise page text. PDFium gives U+FFFE for any line-end hyphen, so the hyphen is kept."""
    text = text.replace("\r\n", "\n").replace("\ufffe", "-\n").replace("\0", "")
    return _LIGATURE.sub(lambda found: unicodedata.normalize("NFKC", found[0]), text)


def _is_picture(page: Any, text: str) -> bool:
    """Whether it is a scan, which may have a page number as text, or its letters are outlines."""
    if not text.strip():
        return bool(raw.FPDFPage_CountObjects(page) > _MAX_ON_A_BLANK_PAGE) or _image_area(page) > 0
    width, height = page.get_size()
    return len(text.strip()) <= _MAX_STAMPED and _image_area(page) > width * height / 2


def _image_area(page: Any) -> float:
    bounds = (it.get_bounds() for it in page.get_objects([raw.FPDF_PAGEOBJ_IMAGE]))
    return float(sum((right - left) * (top - bottom) for left, bottom, right, top in bounds))


def _rendered(page: Any) -> bytes:
    picture = io.BytesIO()
    image = page.render(scale=(PAGE_PIXELS - 1) / max(*page.get_size(), 1)).to_pil()
    image.convert("RGB").save(picture, "JPEG", quality=85)
    return picture.getvalue()


def _annotations(document: Any, page: Any) -> Iterator[tuple[str, str]]:
    """Form fields and notes, neither of which is part of a page's text."""
    for index in range(raw.FPDFPage_GetAnnotCount(page)):
        annotation = raw.FPDFPage_GetAnnot(page, index)
        try:
            if raw.FPDFAnnot_GetSubtype(annotation) != raw.FPDF_ANNOT_WIDGET:
                if note := _string(raw.FPDFAnnot_GetStringValue, annotation, b"Contents"):
                    yield "Annotation", note
            elif form := document.formenv:
                name = _string(raw.FPDFAnnot_GetFormFieldName, form, annotation)
                value = _string(raw.FPDFAnnot_GetFormFieldValue, form, annotation)
                yield f"Form field {name}", value
            else:  # A form that lost its list of fields, as when its pages were copied.
                name, value = (
                    _string(raw.FPDFAnnot_GetStringValue, annotation, key) for key in (b"T", b"V")
                )
                yield f"Form field {name}", value
        finally:
            raw.FPDFPage_CloseAnnot(annotation)


def _string(getter: Callable[..., int], *arguments: object) -> str:
    """Call a PDFium string getter twice: for the size, and then to fill a UTF-16 buffer."""
    size = getter(*arguments, None, 0)
    buffer = ctypes.create_string_buffer(size)
    getter(*arguments, ctypes.cast(buffer, ctypes.POINTER(raw.FPDF_WCHAR)), size)
    return buffer.raw[:-2].decode("utf-16-le", errors="replace")
