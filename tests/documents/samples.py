"""Small documents, written by the libraries that agents use."""

import io
import zipfile

import docx
import openpyxl
import PIL.Image
import pptx
from openpyxl.styles import Font


def saved(document):
    document.save(stream := io.BytesIO())
    return stream.getvalue()


def picture(width=8, height=8, kind="PNG"):
    PIL.Image.new("RGB", (width, height), "teal").save(stream := io.BytesIO(), kind)
    return stream.getvalue()


def with_part(archive, name, change):
    """The archive with `change` applied to one part, or that part added."""
    with zipfile.ZipFile(io.BytesIO(archive)) as old:
        parts = {part: old.read(part) for part in old.namelist()}
    parts[name] = change(parts.get(name, b""))
    with zipfile.ZipFile(stream := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as new:
        for part, content in parts.items():
            new.writestr(part, content)
    return stream.getvalue()


def word(*paragraphs, xml=""):
    document = docx.Document()
    for paragraph in paragraphs:
        document.add_paragraph(paragraph)
    return with_part(
        saved(document),
        "word/document.xml",
        lambda body: body.replace(b"<w:sectPr", xml.encode() + b"<w:sectPr", 1),
    )


def workbook(cells):
    book = openpyxl.Workbook()
    for place, value in cells.items():
        book.active[place] = value
    book.active["A1"].font = Font(bold=True, color="0000FF")
    return saved(book)


def deck(title, notes=""):
    slides = pptx.Presentation()
    slide = slides.slides.add_slide(slides.slide_layouts[5])
    slide.shapes.title.text = title
    slide.notes_slide.notes_text_frame.text = notes
    return saved(slides)


def pdf(*lines, field=None):
    """One page, with no compression: such a file passes for text. `field` is a form's value."""
    content = "BT /F 12 Tf 14 TL 72 720 Td " + " ".join(f"({line}) Tj T*" for line in lines) + " ET"
    form = "/AcroForm<</Fields[5 0 R]>>" if field else ""
    font = "/Font<</F<</Type/Font/Subtype/Type1/BaseFont/Helvetica>>>>"
    objects = [
        f"<</Type/Catalog/Pages 2 0 R{form}>>",
        "<</Type/Pages/Kids[3 0 R]/Count 1>>",
        f"<</Type/Page/Parent 2 0 R/MediaBox[0 0 612 792]/Contents 4 0 R/Resources<<{font}>>"
        + ("/Annots[5 0 R]>>" if field else ">>"),
        f"<</Length {len(content)}>>stream\n{content}\nendstream",
        f"<</Type/Annot/Subtype/Widget/FT/Tx/T(surname)/V({field})/Rect[72 600 272 620]>>",
    ]
    body = "".join(f"{number} 0 obj\n{text}\nendobj\n" for number, text in enumerate(objects, 1))
    return f"%PDF-1.4\n{body}trailer<</Root 1 0 R>>\n%%EOF\n".encode()


def scan():
    return picture(600, 800, "PDF")
