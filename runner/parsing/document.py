"""Parses a file as JSON, YAML or CSV, detecting the format from its content."""

import re
from collections.abc import Callable
from functools import cached_property, partial
from itertools import islice
from typing import Any

from runner.parsing.csv_text import find_header, parse_csv
from runner.parsing.json_text import parse_json
from runner.parsing.tree import MAX_CASES, TOO_MANY_CASES, KeyPath, LimitError, Lines, ParseError
from runner.parsing.yaml_text import parse_yaml

Parser = Callable[[str, Lines | None], Any]

_STARTS_AS_JSON = re.compile(r"\s*+(?:#[^\n]*+\s*+)*+[\[{]|\s*+/[/*]")
# As copied from a model's reply.
_FENCED = re.compile(r"(\s*+```\w*+ *+\n)(.*\n)```\s*+", re.DOTALL)
_PROMPT_KEY = re.compile(r"""(?:prompt|query|question|input)["']?:""")


class ParsedFile:
    """A file's parsed value, with a way to look up the line of any part of it."""

    def __init__(self, text: str, parser: Parser) -> None:
        self.text = text
        self.value = parser(text, None)
        self._parser = parser

    @cached_property
    def _lines(self) -> Lines:
        # Parsed again only when there is something to report, which keeps a clean load quick.
        lines: Lines = {}
        self._parser(self.text, lines)
        return lines

    def line_of(self, place: KeyPath) -> int:
        """Return the line of the value, or else of its nearest parent."""
        while place and place not in self._lines:
            place = place[:-1]
        return self._lines.get(place, 1)


def parse(text: str, suffix: str, is_prompt: Callable[[str], bool]) -> ParsedFile:
    """Try each parser that may fit. The suffix decides their order, and whose error is raised."""
    text = unfenced(text)
    _refuse_early(text)
    parsers: list[Parser] = [parse_yaml]
    if _STARTS_AS_JSON.match(text):
        parsers = [parse_json] if suffix.startswith(".json") else [parse_json, parse_yaml]
    if header := find_header(text, is_prompt):
        parsers.insert(0 if suffix in (".csv", ".tsv") else 2, partial(parse_csv, header=header))
    errors = []
    for parser in parsers:
        try:
            document = ParsedFile(text, parser)
        except LimitError:
            raise
        except ParseError as error:
            errors.append(error)
            continue
        if isinstance(document.value, dict | list):
            return document
    if suffix in (".csv", ".tsv") and not header:
        raise ParseError("no header row names a `prompt` or `query` column and another. Add one", 1)
    if errors:
        raise errors[-1] if suffix in (".yaml", ".yml") and not header else errors[0]
    problem = "this is not a suite in JSON, YAML or CSV" if text.strip() else "the file is empty"
    raise ParseError(f"{problem}. A suite lists `cases` or `triggers`", 1)


def unfenced(text: str) -> str:
    """Return the text without a Markdown code fence around it. Lines keep their numbers."""
    fenced = _FENCED.fullmatch(text)
    return "\n" * fenced[1].count("\n") + fenced[2] if fenced else text


def _refuse_early(text: str) -> None:
    """Reject a file that clearly has too many cases, since parsing 50,000 takes seconds."""
    if len(text) < MAX_CASES * 8:
        return
    for key in {found[0] for found in islice(_PROMPT_KEY.finditer(text), 100)}:
        if text.count(key) > MAX_CASES:
            starts = re.compile(rf"""(?:^[ -]*|[{{,] ?)["']?{key}""", re.MULTILINE)
            if next(islice(starts.finditer(text), MAX_CASES, None), None):
                raise LimitError(TOO_MANY_CASES)
