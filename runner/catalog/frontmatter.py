"""A skill's frontmatter, read as Claude Code reads it.

Claude Code ends the block at the first `---`, even inside a line. Where that is not valid YAML
it quotes the values that look risky and tries again. Where that fails too, it drops every field.
"""

import json
import re
from dataclasses import dataclass
from typing import Any

import yaml

from runner.errors import UsageError
from runner.parsing.tree import ParseError, plain
from runner.parsing.yaml_text import parse_yaml

_BLOCK = re.compile(r"\ufeff?---\s*\n(.*?)---\s*\n?", re.DOTALL)
_ENTRY = re.compile(r"^([A-Za-z_-]+):[ \t]+(\S[^\r\n]*)", re.MULTILINE)
_RISKY = re.compile(r"[{}\[\]*&#!|>%@`]|: ")
_DESCRIPTION = re.compile(
    r"""^["']?description["']?[ \t]*:[^\r\n]*(?:(?:\r?\n[ \t]*)*\r?\n[ \t]+\S[^\r\n]*)*""",
    re.MULTILINE,
)


@dataclass(frozen=True)
class Frontmatter:
    fields: dict[str, Any]
    body: str
    fault: str | None = None
    """Why Claude Code drops some or all of the frontmatter, if it does."""
    fault_line: int = 1


def read_frontmatter(text: str) -> Frontmatter:
    found = _BLOCK.match(text)
    if not found:
        fault = "there is no frontmatter: the file must start with a block between `---` lines"
        return Frontmatter({}, text, fault)
    block, body = found[1], text[found.end() :]
    first_line = text.count("\n", 0, found.start(1)) + 1
    try:
        fields = _parse(block)
    except ParseError as error:
        fault = f"the frontmatter is not valid YAML ({error}), so Claude Code drops all of it"
        return Frontmatter({}, body, fault, first_line + (error.line or 1) - 1)
    if block and not block.endswith("\n"):
        fault = "Claude Code ends the frontmatter at this `---` and drops what follows"
        return Frontmatter(fields, body, fault, first_line + block.count("\n"))
    return Frontmatter(fields, body)


def repaired_fault(text: str) -> tuple[str, int] | None:
    """Return the YAML error that Claude Code works around in this SKILL.md, with its line."""
    if not (found := _BLOCK.match(text)):
        return None
    try:
        parse_yaml(found[1], duplicate_keys=True)
    except ParseError as error:
        if not read_frontmatter(text).fault:
            return str(error), text.count("\n", 0, found.start(1)) + (error.line or 1)
    return None


def _parse(block: str) -> dict[str, Any]:
    try:
        value = parse_yaml(block, duplicate_keys=True)
    except ParseError:
        untabbed = re.sub(r"(?m)^\t+", lambda tabs: "  " * len(tabs[0]), block)
        value = parse_yaml(_ENTRY.sub(_quote_risky, untabbed), duplicate_keys=True)
    return plain(value) if isinstance(value, dict) else {}


def _quote_risky(entry: re.Match[str]) -> str:
    key, value = entry[1], entry[2].rstrip()
    quoted = value[0] in "\"'" and value[0] == value[-1]
    if quoted or not _RISKY.search(value):
        return entry[0]
    return f"{key}: {json.dumps(value, ensure_ascii=False)}"


def with_description(skill_md: bytes, description: str) -> bytes:
    """Return the SKILL.md with its description replaced, and every other byte unchanged."""
    text = skill_md.decode("utf-8", "surrogateescape")
    newline = "\r\n" if text.partition("\n")[0].endswith("\r") else "\n"
    entry = f"description: {_scalar(description)}"
    # The author's block, which can be longer than the one that Claude Code sees.
    block = re.match(r"(?ms)\ufeff?---\s*\n(.*?)^---", text)
    if block is None:
        mark = "\ufeff" if text.startswith("\ufeff") else ""
        text = mark + newline.join(("---", entry, "---", text.removeprefix(mark)))
    else:
        inside, count = _DESCRIPTION.subn(lambda _: entry, block[1])
        inside = inside if count else inside + entry + newline
        text = text[: block.start(1)] + inside + text[block.end(1) :]
    written = read_frontmatter(re.sub("[\udc80-\udcff]", "\ufffd", text))
    if written.fields.get("description") != description:
        raise UsageError(
            f"The description cannot be changed: {written.fault or 'its entry was not found'}.",
            fix="Correct the frontmatter of SKILL.md first.",
        )
    return text.encode("utf-8", "surrogateescape")


def _scalar(text: str) -> str:
    """One line of YAML: bare where that is safe, else in double quotes."""
    if re.fullmatch(r"[^\W\d_][\w ,.;'()/?-]* [\w,.;'()/?-]+", text) and "---" not in text:
        return text
    quoted = yaml.safe_dump(text, default_style='"', allow_unicode=True, width=2**30)
    return re.sub(r"(?<=--)-", r"\\x2d", quoted.rstrip("\n"))
