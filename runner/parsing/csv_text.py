"""CSV as spreadsheets save it: any usual separator, a title above the header, blank rows."""

import csv
import io
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any

from runner.parsing import tree
from runner.parsing.json_text import parse_json
from runner.parsing.tree import LimitError, Lines, ParseError

_SEPARATORS = ",;\t|"
_ROWS_ABOVE_HEADER = 20
_JSON_LIST = re.compile(r'\[\s*(["{].*["}]\s*)?\]', re.DOTALL)


@dataclass(frozen=True)
class Header:
    separator: str
    row: int
    names: tuple[str, ...]
    prompts: frozenset[str]
    """The columns whose cells are text, whatever they look like."""


def find_header(text: str, is_prompt: Callable[[str], bool]) -> Header | None:
    """Find the header: the first row of two or more names that has a prompt column."""
    found = []
    for separator in _SEPARATORS:
        rows = _rows(text[:20_000], separator, strict=False)
        for index, (_, cells) in enumerate(islice(rows, _ROWS_ABOVE_HEADER)):
            names = tuple(cell.strip() for cell in cells)
            if sum(map(bool, names)) > 1 and any(map(is_prompt, names)):
                found.append(Header(separator, index, names, frozenset(filter(is_prompt, names))))
                break
    return min(found, key=lambda header: (header.row, -len(header.names)), default=None)


def parse_csv(text: str, lines: Lines | None = None, *, header: Header) -> list[dict[str, Any]]:
    """Parse the rows into mappings, leaving out empty cells. Fills `lines` if given."""
    records: list[dict[str, Any]] = []
    for line, row in islice(_rows(text, header.separator, strict=True), header.row, None):
        cells = tuple(cell.strip() for cell in row)
        if cells == header.names:
            if name := next((n for n in cells if n and cells.count(n) > 1), None):
                raise ParseError(f"two columns are headed {name!r}. Rename one", line)
        elif any(cells):
            if len(records) == tree.MAX_CASES:
                raise LimitError(tree.TOO_MANY_CASES, line)
            if lines is not None:
                lines[(len(records),)] = line
            records.append(_record(header, cells, line))
    return records


def _record(header: Header, cells: tuple[str, ...], line: int) -> dict[str, Any]:
    if any(cells[len(header.names) :]):
        raise ParseError(
            f"this row has more cells than the header's {len(header.names)}. "
            f"Put double quotes around text that holds {header.separator!r}",
            line,
        )
    pairs = enumerate(zip(header.names, cells, strict=False), 1)
    return {
        name or f"column {number}": cell if name in header.prompts else _list_or_text(cell)
        for number, (name, cell) in pairs
        if cell
    }


def _list_or_text(cell: str) -> Any:
    try:
        return parse_json(cell) if _JSON_LIST.fullmatch(cell) else cell
    except ParseError:
        return cell


def _rows(text: str, separator: str, *, strict: bool) -> Iterator[tuple[int, list[str]]]:
    csv.field_size_limit(tree.MAX_BYTES)
    reader = csv.reader(
        io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=strict
    )
    line = 1
    try:
        for row in reader:
            yield line, row
            line = reader.line_num + 1
    except csv.Error as error:
        if strict:
            raise ParseError(
                f'not valid CSV: {error}. Close each quoted cell, and write a quote in it as ""',
                line,
            ) from None
