"""Splits a Dockerfile into its instructions."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from runner.parsing.tree import ParseError

_CONTINUED = re.compile(r"\\[ \t]*$")
_FLAG = re.compile(r"--([\w-]+)(?:=(\S*))?\s+")
# Quoted text and arithmetic are matched too, so that a `<<` in them opens nothing.
_HEREDOC = re.compile(
    r"""'[^']*'|"(?:[^"\\]|\\.)*"|\(\(.*?\)\)|<<<|<<(?P<dash>-?)["']?(?P<end>[A-Za-z_]\w*)["']?"""
)


@dataclass(frozen=True)
class Instruction:
    line: int
    name: str
    """In upper case."""
    flags: dict[str, str]
    arguments: str
    heredocs: tuple[str, ...] = ()
    """The lines of each, with the one that closes it."""

    def __str__(self) -> str:
        flags = (
            f"--{name}={value}" if value else f"--{name}" for name, value in self.flags.items()
        )
        return "\n".join([" ".join([self.name, *flags, self.arguments]), *self.heredocs])


def is_image_name(name: str) -> bool:
    """Whether it can safely stand for an image in a Dockerfile, or in a URL of the engine's API."""
    return bool(re.fullmatch(r"\w[\w.:/@-]*", name, re.ASCII)) and ".." not in name


def parse_dockerfile(text: str) -> list[Instruction]:
    """Comments are dropped, and continued lines are joined, as Docker does it."""
    lines = enumerate(text.replace("\r\n", "\n").split("\n"), 1)
    significant = ((n, line) for n, line in lines if line.strip() and line.lstrip()[0] != "#")
    found = []
    for number, first in significant:
        parts = [first]
        while _CONTINUED.search(parts[-1]):
            parts[-1:] = _CONTINUED.sub("", parts[-1]), next(significant, (0, ""))[1]
        name, rest, *_ = (*"".join(parts).strip().split(None, 1), "", "")
        flags = {}
        while flag := _FLAG.match(rest):
            flags[flag[1]], rest = flag[2] or "", rest[flag.end() :]
        openers = _HEREDOC.finditer(rest) if name.upper() in ("RUN", "COPY", "ADD") else ()
        heredocs = tuple(_heredoc(it, number, lines) for it in openers if it["end"])
        found.append(Instruction(number, name.upper(), flags, rest, heredocs))
    return found


def _heredoc(opener: re.Match[str], opened_at: int, lines: Iterator[tuple[int, str]]) -> str:
    body = []
    for _, line in lines:
        body.append(line.lstrip("\t") if opener["dash"] else line)
        if body[-1] == opener["end"]:
            return "\n".join(body)
    raise ParseError(f"no line closes <<{opener['end']}. Add one", opened_at)
