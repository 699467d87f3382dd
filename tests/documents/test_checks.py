"""Text checks, stored artifacts and the page's previews, on documents."""

import pytest

from runner.auth.redaction import Redactor
from runner.report.html.artifacts import DocumentPreviews
from runner.sandbox.artifacts import collect_artifacts
from runner.sandbox.base import FileChange
from runner.suite import checks as c
from tests.documents import samples
from tests.grading.build import Files, verdict
from tests.support import DUMMY_KEY, write

FILES = {
    "a.docx": samples.word("Net\u00a0revenue rose."),
    "a.xlsx": samples.workbook({"A1": "Net", "B1": "revenue", "C1": "=SUM(D1:D9)"}),
    "a.pptx": samples.deck("Net revenue"),
    "a.pdf": samples.pdf("Net", "rev-", "enue is well-", "known."),
}
UNSEEN = {"scan.pdf": samples.scan(), "old.doc": b"\xd0\xcf\x11\xe0\0\0"}


def at(path):
    return c.Target(source="file", path=path)


def statuses(check, files=FILES):
    """Of the check, and of its negation."""
    return [verdict(check.replace(negate=no), files=files).status for no in (False, True)]


@pytest.mark.parametrize("path", FILES)
def test_a_phrase_is_found_however_it_is_laid_out(path):
    assert statuses(c.FileContains(path=path, text="Net revenue")) == ["passed", "failed"]
    # Neither the file's markup nor the outline's labels are its words.
    assert statuses(c.Regex(target=at(path), pattern="Page|Slide|xml")) == ["failed", "passed"]


@pytest.mark.parametrize(
    "check",
    [
        c.Contains(target=at("a.xlsx"), text="=SUM(D1"),
        c.Contains(target=at("a.pdf"), text="well-known"),
        c.Regex(target=at("a.pdf"), pattern="^%PDF-"),
        c.Regex(target=at("a.docx"), pattern="^PK"),
        c.Contains(target=at("a.docx"), text="word/document.xml"),
        c.Size(target=at("a.docx"), min_bytes=len(FILES["a.docx"]), max_bytes=len(FILES["a.docx"])),
    ],
)
def test_formulas_signatures_and_sizes(check):
    assert statuses(check) == ["passed", "failed"]


@pytest.mark.parametrize("path", [*UNSEEN, "*"])
def test_what_could_not_be_read_decides_nothing(path):
    assert statuses(c.FileContains(path=path, text="Loss"), FILES | UNSEEN) == ["error", "error"]


def test_a_match_in_one_file_stands_though_another_is_unread():
    files = {"a.doc": UNSEEN["old.doc"], "b.pdf": FILES["a.pdf"]}
    assert statuses(c.FileContains(path="*", text="Net"), files) == ["passed", "failed"]


def test_a_damaged_document_fails_either_way():
    check, files = c.FileContains(path="a.docx", text="Net"), {"a.docx": FILES["a.docx"][:900]}
    assert statuses(check, files) == ["failed", "failed"]
    assert "a.docx is damaged" in verdict(check, files=files).evidence


def test_a_document_that_holds_a_credential_is_not_stored(tmp_path):
    left = Files({"leak.docx": samples.word(f"Key: {DUMMY_KEY}"), "a.docx": FILES["a.docx"]})
    left.changes = lambda: [FileChange(name, "created", "file", 1) for name in left.files]
    (redactor := Redactor()).add(DUMMY_KEY)
    kept = collect_artifacts(left, tmp_path / "artifacts", lambda _: None, redactor)
    assert [it.not_kept for it in kept] == [None, "it is a document that holds a credential"]
    assert [path.name for path in (tmp_path / "artifacts").iterdir()] == ["a.docx"]


def test_the_page_previews_a_document_or_says_why_not(tmp_path):
    write(tmp_path, FILES | UNSEEN | {"cut.docx": FILES["a.docx"][:900], "text.pdf": "Hello"})

    def preview(name, **budget):
        return DocumentPreviews(**budget).preview(tmp_path / name, 8000)

    assert "C1: =SUM(D1:D9)" in preview("a.xlsx")[0]
    assert preview("text.pdf") == ("Hello", "Not a real PDF")
    assert preview("scan.pdf")[1].startswith("Not read: any words")
    assert preview("cut.docx")[1].startswith("Not previewed: it is not a whole ZIP")
    assert preview("a.xlsx", seconds_left=0)[0] is None
