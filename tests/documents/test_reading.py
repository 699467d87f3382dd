"""What is read from each kind of document, and what happens to files that cannot be read."""

import io
import random

import docx
import PIL.Image
import pptx
import pytest
from pptx.chart.data import CategoryChartData
from pptx.enum.chart import XL_CHART_TYPE

from runner.documents import (
    Damaged,
    DocumentKind,
    UnreadableDocument,
    office,
    read_document,
    reading,
    workbook,
)
from runner.documents.parser import parse
from tests.documents import samples
from tests.documents.samples import saved, with_part


def test_a_word_document_keeps_its_structure_in_the_outline_alone():
    document = docx.Document()
    document.add_heading("Results", 1)
    paragraph = document.add_paragraph("Sales ")
    paragraph.add_run("rose").bold = True
    paragraph.add_run(" by 4%.")
    document.add_comment(paragraph.runs[1], "Since when?", author="Reviewer")
    for cell, text in zip(document.add_table(1, 2).rows[0].cells, ("North", "12"), strict=True):
        cell.text = text
    document.add_picture(io.BytesIO(samples.picture()))
    document.sections[0].footer.paragraphs[0].text = "Internal"

    read = read_document("a.docx", saved(document), pictures=1)

    assert read.text == "Results\nSales rose by 4%.\nNorth\t12\nInternal\nSince when?"
    assert "[heading 1] Results\nSales rose[comment 0] by 4%. [“rose” bold]" in read.outline
    assert "| North | 12 |" in read.outline
    assert "[Page: 8.5 by 11 in;" in read.outline
    assert [picture.data for picture in read.pictures] == [samples.picture()]


def test_tracked_changes_are_shown_and_the_text_has_them_accepted():
    xml = (
        '<w:sdt><w:sdtContent><w:p><w:r><w:t xml:space="preserve">Pay in </w:t></w:r>'
        '<w:del w:author="Claude"><w:r><w:delText>30</w:delText></w:r></w:del>'
        '<w:ins w:author="Claude"><w:r><w:t>60</w:t></w:r></w:ins></w:p></w:sdtContent></w:sdt>'
    )
    read = read_document("a.docx", samples.word(xml=xml))
    assert read.text == "Pay in 60"
    assert "Pay in [deleted by Claude: 30][inserted by Claude: 60]" in read.outline


@pytest.mark.parametrize("streamed", [False, True])
def test_a_workbook_gives_formulas_with_their_stored_values(streamed, monkeypatch):
    monkeypatch.setattr(workbook, "LARGEST_LOADED_WHOLE", 0 if streamed else 2**20)
    book = samples.workbook({"A1": "Total", "B1": "=0.1+0.2", "C3": "=B1*2"})
    book = with_part(
        book,
        "xl/worksheets/sheet1.xml",
        lambda xml: xml.replace(b"0.2</f><v></v>", b"0.2</f><v>0.30000000000000004</v>"),
    )
    read = parse(DocumentKind.WORKBOOK, book, 0)
    assert read.text == "Sheet\nTotal\t0.3 =0.1+0.2\n=B1*2"
    assert "A1: Total | B1: =0.1+0.2 → 0.3\nC3: =B1*2\n[No value is stored for 1 f" in read.outline
    assert "[Format of A1: bold, text #0000FF]" in read.outline


def test_a_cell_in_the_far_corner_costs_nothing():
    read = read_document("a.xlsx", samples.workbook({"A1": "near", "XFD1048576": "far"}))
    assert "XFD1048576: far" in read.outline


def test_a_deck_gives_titles_notes_and_charts():
    deck = pptx.Presentation(io.BytesIO(samples.deck("Roadmap", notes="Pause here.")))
    data = CategoryChartData()
    data.categories = ["Q1", "Q2"]
    data.add_series("Sales", (3, 5))
    deck.slides[0].shapes.add_chart(XL_CHART_TYPE.PIE, 0, 0, 914400, 914400, data)
    read = read_document("a.pptx", saved(deck))
    assert read.text == "Roadmap\nSales\nQ1, Q2\n3, 5\nPause here."
    assert "at 0 across and 0 down, 1 by 1 in]\n[Chart, pieChart]" in read.outline
    assert "[Speaker notes] Pause here." in read.outline


def test_a_pdf_gives_its_text_its_form_and_its_pages():
    read = read_document("any name", samples.pdf("Claim form", field="Lovelace"), pictures=3)
    assert (read.text, read.gaps) == ("Claim form\nLovelace", ())
    assert "[Form field surname] Lovelace" in read.outline
    (page,) = read.pictures
    assert PIL.Image.open(io.BytesIO(page.data)).convert("L").getextrema()[0] < 100  # It has ink.


def test_a_scanned_page_is_a_gap_and_a_blank_one_is_not():
    assert read_document("a.pdf", samples.scan()).gaps == ("any words in the picture on page 1",)
    assert read_document("a.pdf", samples.pdf()).gaps == ()


@pytest.mark.parametrize("data", [b"# Report", b"", b"PK\x05\x06" + bytes(18), samples.picture()])
def test_a_name_does_not_make_a_document(data):
    assert read_document("a.docx", data) is None


@pytest.mark.parametrize(
    ("name", "data"),
    [
        ("a.docx", samples.word("Hello")[:2000]),
        ("a.docx", samples.word(xml="<w:p>")),
        ("a.pdf", b"%PDF-1.4\nHello"),
        ("a.xlsx", with_part(samples.workbook({}), "xl/worksheets/sheet1.xml", lambda x: x[:-3])),
    ],
    ids=["cut short", "unclosed tag", "only a header", "broken sheet"],
)
def test_a_broken_file_is_damaged(name, data):
    with pytest.raises(Damaged):
        read_document(name, data)


def test_an_encrypted_file_is_unreadable_but_not_damaged():
    with pytest.raises(UnreadableDocument, match="encrypted") as raised:
        read_document("a.xlsx", b"\xd0\xcf\x11\xe0" + bytes(600))
    assert not isinstance(raised.value, Damaged)


def test_an_archive_is_not_unpacked_past_the_limit(monkeypatch):
    monkeypatch.setattr(office, "LARGEST_UNPACKED", 2**21)
    with pytest.raises(UnreadableDocument, match="unpacks to more than 2 MB"):
        parse(
            DocumentKind.WORD, with_part(samples.word(), "word/big.xml", lambda _: bytes(2**21)), 0
        )


def test_an_entity_reads_no_file(tmp_path):
    (tmp_path / "private").write_text("CANARY")
    declaration = f'<!DOCTYPE d [<!ENTITY e SYSTEM "file://{tmp_path}/private">]><w:document'
    data = with_part(
        samples.word("Hello ENTITY"),
        "word/document.xml",
        lambda xml: xml.replace(b"<w:document", declaration.encode()).replace(b" ENTITY", b"&e;"),
    )
    with pytest.raises(Damaged, match="Entity 'e' not defined"):
        read_document("a.docx", data)


@pytest.mark.parametrize(
    ("limit", "value", "words"), [("CPU_LIMIT_S", 0.2, "seconds"), ("MEMORY_LIMIT", 2**20, "MB")]
)
def test_a_reader_is_ended_at_its_limits_and_the_next_file_is_read(limit, value, words):
    # The library makes a cell for every place in a merged range.
    merged = f'</sheetData><mergeCells><mergeCell ref="A1:XFD999999"/></mergeCells><!--{limit}-->'
    endless = with_part(
        samples.workbook({}),
        "xl/worksheets/sheet1.xml",
        lambda xml: xml.replace(b"</sheetData>", merged.encode()),
    )
    with pytest.MonkeyPatch.context() as patch, pytest.raises(UnreadableDocument, match=words):
        patch.setattr(reading, limit, value)
        read_document("a.xlsx", endless)
    assert read_document("a.pdf", samples.pdf(limit)).text == limit


@pytest.mark.parametrize("kind", DocumentKind)
def test_corrupted_bytes_raise_nothing_but_unreadable(kind):
    sound = {
        DocumentKind.WORD: lambda: samples.word("Hello"),
        DocumentKind.WORKBOOK: lambda: samples.workbook({"A1": "Hello"}),
        DocumentKind.SLIDES: lambda: samples.deck("Hello"),
        DocumentKind.PDF: lambda: samples.pdf("Hello", field="Hello"),
    }[kind]()
    chance, refused = random.Random(1), 0
    for _ in range(15):
        at = chance.randrange(len(sound))
        try:
            parse(kind, sound[:at] + chance.randbytes(30) + sound[at + 30 :], 0)
        except UnreadableDocument:
            refused += 1
    assert refused
