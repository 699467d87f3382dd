"""`Node`, a value in a suite file with its position, and `Findings`, the problems found in them.

Reading a value never raises. A wrong one is recorded and a harmless default is returned, so that
one pass finds every problem.
"""

import json
import math
import re
from collections import Counter
from dataclasses import dataclass, field
from enum import StrEnum
from pathlib import Path
from typing import Any

from runner.errors import Problem, SuiteError
from runner.parsing.document import ParsedFile
from runner.parsing.tree import NUMBER, KeyPath, plain
from runner.text import counted, one_line

MAX_REPORTED = 200

# With the words that spreadsheets in other languages write for TRUE and FALSE.
_YES = {"true", "yes", "y", "t", "1", "1.0", "on", "wahr", "vrai", "verdadero", "vero", "waar"}
_NO = {"false", "no", "n", "f", "0", "0.0", "off", "falsch", "faux", "falso", "onwaar"}
_DURATION = re.compile(r"(\d{1,9}(?:\.\d+)?) ?(ms|s|m|min|h)")
_UNSPACED = re.compile(r"[\u0e00-\u0eff\u3040-\u9fff]")
# `1,000` could be either one or a thousand, and is left to be refused.
_DECIMAL_COMMA = re.compile(r"0,\d+|\d+,\d{1,2}")
_SECONDS = {"ms": 0.001, "s": 1, "m": 60, "min": 60, "h": 3600}


class Format(StrEnum):
    """The dialect that a suite is written in."""

    EVALRUN = "evalrun"
    EVALS = "evals"
    TRIGGERS = "triggers"
    DOTNET = "dotnet-skills"
    PLUGIN_EVAL = "plugin-eval"
    MCP_TESTER = "mcp-server-tester"
    BROWSER = "browser-scenarios"
    CHROME = "webmcp-evals"
    RUBRIC = "prompt-and-rubric"
    CHECKLIST = "task-and-checklist"
    SKILL_EVAL = "dbt-skill-eval"
    AXIS = "axis"
    EVALFORGE = "evalforge"
    HARBOR = "harbor"
    SKILLSBENCH = "skillsbench"


@dataclass
class Findings:
    """The problems and warnings collected while loading."""

    problems: list[Problem] = field(default_factory=list)
    of_one_case: set[Problem] = field(default_factory=set)
    """The problems that leave the other cases of their file sound."""
    of_fixtures: set[Problem] = field(default_factory=set)
    _warnings: dict[tuple[Path, str], Problem] = field(default_factory=dict)
    _repeats: Counter[tuple[Path, str]] = field(default_factory=Counter)

    def warn(self, problem: Problem) -> None:
        key = problem.path, problem.message
        self._warnings.setdefault(key, problem)
        self._repeats[key] += 1

    def count_repeat(self, path: Path, message: str) -> bool:
        """Count a repeat of a known warning. False if it is new, and so needs its line found."""
        is_known = (path, message) in self._warnings
        if is_known:
            self._repeats[path, message] += 1
        return is_known

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(
            f"{problem} ({count:,} times)" if (count := self._repeats[key]) > 1 else str(problem)
            for key, problem in self._warnings.items()
        )

    @property
    def folded_warnings(self) -> tuple[str, ...]:
        """Each message once, at its first place, however many files have it."""
        places: dict[str, list[str]] = {}
        for (_, message), text in zip(self._warnings, self.warnings, strict=True):
            places.setdefault(message, []).append(text)
        return tuple(
            f"{first} (and in {counted(len(more), 'more file')})" if more else first
            for first, *more in places.values()
        )

    def add(self, other: "Findings") -> None:
        self.problems += other.problems
        self.of_one_case |= other.of_one_case
        self.of_fixtures |= other.of_fixtures
        self._warnings |= other._warnings
        self._repeats.update(other._repeats)

    def raise_problems(self) -> None:
        found = sorted(dict.fromkeys(self.problems), key=lambda at: (at.path, at.line or 0))
        if more := found[MAX_REPORTED:]:
            found[MAX_REPORTED:] = [Problem(more[0].path, f"and {len(more):,} more problems")]
        if found:
            raise SuiteError(found)


@dataclass
class SuiteFile:
    """A parsed file that is being read, with the problems found in it so far."""

    path: Path
    document: ParsedFile
    findings: Findings
    format: Format = Format.EVALS
    faults: int = 0
    """The number of problems so far. Readers compare it to avoid reporting follow-on errors."""
    faulty: set[KeyPath] = field(default_factory=set)

    @property
    def root(self) -> "Node":
        return Node(self.document.value, self)


class Node:
    """A parsed value with its position, and typed accessors. Falsy if missing or null."""

    __slots__ = ("file", "is_list", "is_mapping", "key", "parent", "value")

    def __init__(
        self, value: Any, file: SuiteFile, parent: "Node | None" = None, key: str | int = ""
    ) -> None:
        self.value = value
        self.file = file
        self.parent = parent
        self.key = key
        self.is_mapping = type(value) is dict
        self.is_list = type(value) is list

    def __bool__(self) -> bool:
        return self.value is not None

    @property
    def place(self) -> KeyPath:
        return () if self.parent is None else (*self.parent.place, self.key)

    @property
    def is_prose(self) -> bool:
        """Three words or more, or a few characters of a script that puts no spaces between them."""
        text = self.value if isinstance(self.value, str) else ""
        return len(text.split()) > 2 or len(_UNSPACED.findall(text)) > 3

    def _problem(self, message: str) -> Problem:
        steps = (f"[{step}]" if isinstance(step, int) else f".{step}" for step in self.place)
        name = one_line("".join(steps).removeprefix("."))
        return Problem(self.file.path, message, self.file.document.line_of(self.place), name)

    def fail(self, message: str) -> None:
        """Record a problem. Only a value's first is reported, since the rest follow from it."""
        self.file.faults += 1
        if self.place not in self.file.faulty:
            self.file.faulty.add(self.place)
            self.file.findings.problems.append(self._problem(message))

    def warn(self, message: str) -> None:
        if not self.file.findings.count_repeat(self.file.path, message):
            self.file.findings.warn(self._problem(message))

    def must_be(self, wanted: str) -> None:
        if self.value is None:
            self.fail(f"is missing or empty. Give {wanted}")
        else:
            kind = "a mapping" if self.is_mapping else "a list" if self.is_list else None
            self.fail(f"must be {wanted}, not {kind or repr(one_line(str(self.value), 40))}")

    def child(self, key: str) -> "Node":
        return Node(self.value.get(key) if self.is_mapping else None, self.file, self, key)

    def entries(self) -> dict[str, "Node"]:
        if not self.is_mapping:
            if self:
                self.must_be("a mapping")
            return {}
        return {key: Node(value, self.file, self, key) for key, value in self.value.items()}

    def items(self) -> list["Node"]:
        """A list's items. One value stands for a list of one."""
        if not self.is_list:
            return [self] if self else []
        return [Node(value, self.file, self, index) for index, value in enumerate(self.value)]

    def text(self, *, blank: bool = False) -> str:
        value = str(self.value).lower() if type(self.value) is bool else self.value
        if not isinstance(value, str):
            self.must_be("text (in quotes, if it holds ': ')" if self.is_mapping else "text")
            return ""
        if not blank and not value.strip():
            self.fail("is empty. Give some text")
        return str(value)

    def as_text(self) -> str:
        """Any value as text for a model to read."""
        if self.is_mapping or self.is_list:
            return json.dumps(self.data(), ensure_ascii=False)
        return self.text(blank=True)

    def texts(self) -> tuple[str, ...]:
        return tuple(item.text() for item in self.items())

    def names(self) -> tuple[str, ...]:
        """A list of names, or one text with commas between them."""
        if self.is_list or not self:
            return tuple(name.strip() for name in self.texts())
        parts = re.findall(r"(?:[^,;(]|\([^)]*\)?)+", self.text(blank=True))
        return tuple(filter(None, map(str.strip, parts)))

    def as_flag(self) -> bool | None:
        word = str(self.value).strip().lower() if isinstance(self.value, str | bool) else ""
        return True if word in _YES else False if word in _NO else None

    def flag(self) -> bool:
        if (flag := self.as_flag()) is None:
            self.must_be("true or false")
        return bool(flag)

    def number(self, least: float = 0, most: float = math.inf) -> float:
        text = self.value.strip() if isinstance(self.value, str) else ""
        text = text.replace(",", ".") if _DECIMAL_COMMA.fullmatch(text) else text
        if not NUMBER.fullmatch(text):
            self.must_be("a number, such as 2 or 0.5")
        elif not least <= (number := float(text)) <= most or math.isinf(number):
            self.must_be(f"from {least:g} to {most:g}" if most < math.inf else f"{least:g} or more")
        else:
            return number
        return max(least, 1)

    def positive(self) -> float:
        if not (number := self.number()):
            self.must_be("more than 0")
        return number or 1

    def integer(self, least: int = 0, most: int = 10**9) -> int:
        number = self.number(least, most)
        if number != int(number):
            self.must_be("a whole number")
        return int(number)

    def seconds(self) -> float:
        """A number of seconds, or a time with a unit, as in `90s` or `5m`."""
        found = _DURATION.fullmatch(self.value) if isinstance(self.value, str) else None
        return (found and float(found[1]) * _SECONDS[found[2]]) or self.positive()

    def data(self) -> Any:
        return plain(self.value)

    def mapping(self) -> dict[str, Any]:
        return {key: node.data() for key, node in self.entries().items()}
