"""Opens the text, data and Markdown files of a case. Errors go to `findings` and give None."""

import re
from pathlib import Path

from runner.errors import Problem
from runner.parsing.decoding import read_text
from runner.parsing.document import ParsedFile, Parser, unfenced
from runner.parsing.json_text import parse_json
from runner.parsing.toml_text import parse_toml
from runner.parsing.tree import ParseError
from runner.parsing.yaml_text import parse_yaml
from runner.suite.read.node import Findings, Format, Node, SuiteFile

_FRONTMATTER = re.compile(r"(\s*---[ \t]*\n.*?)^---[ \t]*$", re.DOTALL | re.MULTILINE)
_PARSERS: dict[str, Parser] = {".json": parse_json, ".toml": parse_toml}


def open_text(path: Path, findings: Findings) -> str | None:
    try:
        decoded = read_text(path)
    except ParseError as error:
        findings.problems.append(Problem(path, str(error), error.line))
        return None
    if decoded.doubt:
        findings.warn(Problem(path, decoded.doubt))
    return decoded.text


def open_data(
    path: Path, text: str, findings: Findings, format: Format = Format.PLUGIN_EVAL
) -> Node | None:
    try:
        document = ParsedFile(unfenced(text), _PARSERS.get(path.suffix, parse_yaml))
        return SuiteFile(path, document, findings, format).root
    except ParseError as error:
        findings.problems.append(Problem(path, str(error), error.line))
        return None


def open_markdown(
    path: Path, findings: Findings, format: Format = Format.PLUGIN_EVAL
) -> tuple[Node, str] | None:
    """Return the frontmatter (a falsy node if there is none) and the body."""
    text = open_text(path, findings)
    if text is None:
        return None
    found = _FRONTMATTER.match(text)
    settings = open_data(path, found[1] if found else "", findings, format)
    return None if settings is None else (settings, text[found.end() if found else 0 :].strip())
