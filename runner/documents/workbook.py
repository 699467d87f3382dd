"""Reads an Excel workbook: each cell's value and formula. Nothing is calculated."""

import io
import re
from collections.abc import Iterable, Iterator
from datetime import datetime, time
from itertools import groupby
from typing import Any

import openpyxl
from openpyxl.worksheet.formula import ArrayFormula

from runner.documents import office
from runner.documents.model import Contents
from runner.text import counted

LARGEST_LOADED_WHOLE = 4 * 2**20
"""Of the sheets' XML. A larger workbook is streamed, which leaves out notes and sheet settings."""
_MAX_LISTED = 200


def read(data: bytes, contents: Contents) -> None:
    archive = office.open_archive(data, contents)
    sheets = office.parts_named(archive, re.compile(r"xl/worksheets/[^/]+\.xml"))
    streamed = sum(archive.getinfo(name).file_size for name in sheets) > LARGEST_LOADED_WHOLE
    if streamed:
        contents.note("It is large, so its notes, links, merged cells and rules were not read")
    else:
        for name in sheets:
            office.parse_part(archive, name)  # This tells a broken sheet from a strange one.
    # The library gives either the formulas or their stored values.
    formulas, values = (
        openpyxl.load_workbook(io.BytesIO(data), read_only=streamed, data_only=it, keep_links=False)
        for it in (False, True)
    )
    for sheet, calculated in zip(formulas.worksheets, values.worksheets, strict=True):
        state = "" if sheet.sheet_state == "visible" else ", hidden"
        contents.add(sheet.title, f"[Sheet{state}] {sheet.title}")
        _add_cells((_streamed if streamed else _loaded)(sheet, calculated), contents)
        if not streamed:
            for facts in _settings(sheet):
                contents.note(facts)
    for name, defined in formulas.defined_names.items():
        contents.note(f"Name {name}: {defined.attr_text}")
    office.add_charts(archive, contents)
    office.add_diagrams(archive, contents)
    for name in office.parts_named(archive, re.compile(r"xl/drawings/drawing\w*\.xml")):
        office.add_drawn_text(office.parse_part(archive, name), "in a text box", contents)
    if pivots := office.parts_named(archive, re.compile(r"xl/pivotTables/[^/]+\.xml")):
        contents.note(f"It has {counted(len(pivots), 'pivot table')}")


def _loaded(sheet: Any, calculated: Any) -> Iterator[tuple[Any, Any]]:
    # `iter_rows` would make every cell up to the farthest one, which can be billions.
    for place, cell in sorted(sheet._cells.items()):
        yield cell, calculated.cell(*place).value


def _streamed(sheet: Any, calculated: Any) -> Iterator[tuple[Any, Any]]:
    sheet.reset_dimensions()  # Some programs state them wrongly.
    calculated.reset_dimensions()
    for cells, values in zip(
        sheet.iter_rows(), calculated.iter_rows(values_only=True), strict=True
    ):
        yield from zip(cells, values, strict=True)


def _add_cells(cells: Iterable[tuple[Any, Any]], contents: Contents) -> None:
    formats = _Formats()
    uncalculated = 0
    filled = (pair for pair in cells if pair[0].value is not None)
    for _, row in groupby(filled, key=lambda pair: pair[0].row):
        texts, outlines = [], []
        for cell, value in row:
            formula, shown = _formula(cell), _spelled(value)
            uncalculated += bool(formula and value is None)
            note = getattr(cell, "comment", None)
            link = getattr(getattr(cell, "hyperlink", None), "target", None)
            texts.append(" ".join(filter(None, (shown, formula, note and note.text))))
            outlines.append(
                f"{cell.coordinate}: {' → '.join(filter(None, (formula, shown)))}"
                + (f" [note: {note.text}]" if note else "")
                + (f" [link to {link}]" if link else "")
            )
            formats.add(cell)
        contents.add("\t".join(texts), " | ".join(outlines))
    if uncalculated:
        contents.note(
            f"No value is stored for {counted(uncalculated, 'formula')}. "
            "A spreadsheet program calculates them when it opens the file"
        )
    for facts in formats.describe():
        contents.note(facts)


def _formula(cell: Any) -> str:
    if isinstance(cell.value, ArrayFormula):
        return cell.value.text or ""
    return cell.value if cell.data_type == "f" and isinstance(cell.value, str) else ""


def _spelled(value: object) -> str:
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, float):
        return f"{value:.15g}"  # Excel's own precision, so that 0.1 + 0.2 reads 0.3.
    if isinstance(value, datetime) and value.time() == time():
        return value.date().isoformat()
    return "" if value is None else str(value)


class _Formats:
    """Which cells have which formatting, as ranges down a column."""

    def __init__(self) -> None:
        self._described: dict[object, str] = {}
        self._ranges: dict[str, dict[str, list[list[int]]]] = {}

    def add(self, cell: Any) -> None:
        key = cell._style_id if hasattr(cell, "_style_id") else cell.style_id
        if key not in self._described:
            self._described[key] = _formatting(cell)
        columns = self._ranges.setdefault(self._described[key], {})
        spans = columns.setdefault(cell.column_letter, [])
        if spans and spans[-1][1] == cell.row - 1:
            spans[-1][1] = cell.row
        else:
            spans.append([cell.row, cell.row])

    def describe(self) -> Iterator[str]:
        for formatting, columns in self._ranges.items():
            ranges = [
                f"{column}{first}" + f":{column}{last}" * (last > first)
                for column, spans in columns.items()
                for first, last in spans
            ]
            yield f"Format of {_listed(ranges)}: {formatting}"


def _formatting(cell: Any) -> str:
    font, fill, border = cell.font, cell.fill, cell.border
    sides = (border.left, border.right, border.top, border.bottom)
    facts = (
        font.name,
        font.sz and f"{font.sz:g}pt",
        font.b and "bold",
        font.i and "italic",
        font.u and "underlined",
        font.color and f"text {_colour(font.color)}",
        getattr(fill, "patternType", None) and f"fill {_colour(fill.fgColor)}",
        any(side and side.style for side in sides) and "bordered",
        cell.alignment.horizontal,
        cell.number_format != "General" and f"shown as {cell.number_format}",
    )
    return ", ".join(str(fact) for fact in facts if fact) or "plain"


def _colour(colour: Any) -> str:
    return f"#{colour.rgb[-6:]}" if colour.type == "rgb" else f"{colour.type} colour {colour.value}"


def _settings(sheet: Any) -> Iterator[str]:
    columns, rules = sheet.column_dimensions.items(), sheet.data_validations.dataValidation
    settings = {
        "Merged cells": sorted(map(str, sheet.merged_cells.ranges)),
        "Frozen at": [sheet.freeze_panes],
        "Filter on": [sheet.auto_filter.ref],
        "Tables": [f"{name} ({cells})" for name, cells in sheet.tables.items()],
        "Column widths": [f"{name}={it.width:.3g}" for name, it in columns if it.width],
        "Hidden columns": [name for name, it in columns if it.hidden],
        "Hidden rows": [str(number) for number, it in sheet.row_dimensions.items() if it.hidden],
        "Validation": [f"{it.sqref} ({it.type} {it.formula1})" for it in rules],
        "Conditional formats": [
            f"{it.sqref} ({' '.join(filter(None, (rule.type, rule.operator, *rule.formula)))})"
            for it in sheet.conditional_formatting
            for rule in it.rules
        ],
        "Charts on this sheet": [str(len(sheet._charts))] * bool(sheet._charts),
    }
    for label, entries in settings.items():
        if any(entries):
            yield f"{label}: {_listed(entries)}"


def _listed(entries: list[str]) -> str:
    more = len(entries) - _MAX_LISTED
    return " ".join(entries[:_MAX_LISTED]) + (f" and {more:,} more" if more > 0 else "")
