"""Finding copies of a skill or of a suite's answers by their content."""

import re
import tarfile
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import Any

from runner.catalog.frontmatter import read_frontmatter
from runner.catalog.skill import Skill
from runner.suite.model import Case, Kind

_PROSE = (".md", ".mdc", ".mdx", ".markdown", ".txt", ".rst", ".bak", ".orig", ".old", "")
_DATA = (".json", ".jsonl", ".jsonc", ".yaml", ".yml", ".toml", ".csv", ".tsv", ".html")
_ARCHIVES = (".skill", ".zip", ".plugin", ".tgz", ".tar", ".gz")
_LARGEST = 8 * 2**20
_SHORTEST_LINE = 12
"""A shorter line, such as a heading or a code fence, is in too many files to tell anything."""
_SHARE = 0.6
"""A file that has this much of a skill's body is a copy, though it was edited."""
_DISTINCTIVE = 80
"""A shorter body can be quoted by chance, and so must make up most of a file."""
_ESCAPE = re.compile(r"\\u[0-9a-fA-F]{4}|\\[nrt]")
_PUNCTUATION = bytes(code for code in range(128) if not chr(code).isalnum())
_QUOTED = re.compile(r'"((?:[^"\\\n]|\\.)*)"')
_YAML_VALUE = re.compile(r"(?m)^[\s-]*(?:[\w-]+: +)?'?(.+?)'?\s*$")


class IdenticalFiles:
    """Tells whether a file has the same bytes as one of some others."""

    def __init__(self, files: Iterable[Path], smallest: int) -> None:
        self._by_size: dict[int, list[Path]] = {}
        for file in files:
            if file.is_file() and (size := file.stat().st_size) >= smallest:
                self._by_size.setdefault(size, []).append(file)

    def has(self, file: Path) -> bool:
        alike = self._by_size.get(file.stat().st_size, []) if self._by_size else []
        return any(file.read_bytes() == other.read_bytes() for other in alike)


class SkillCopies:
    """Recognises a skill's SKILL.md under another name, edited, or in an archive."""

    def __init__(self, skills: Sequence[Skill]) -> None:
        self._names = {name for skill in skills for name in (skill.name, skill.folder)}
        self._lengths: list[int] = []
        self._skills_by_line: dict[str, list[int]] = {}
        for number, skill in enumerate(skills):
            lines = _lines(read_frontmatter(skill.read().decode(errors="replace")).body)
            self._lengths.append(sum(map(len, lines)))
            for line in lines:
                self._skills_by_line.setdefault(line, []).append(number)

    def has(self, file: Path) -> bool:
        suffix = file.suffix.lower()
        if not self._names:
            return False
        if suffix in _ARCHIVES:
            return any(self._is_copy(name, text) for name, text in _skills_in_archive(file))
        return suffix in (*_PROSE, *_DATA) and self._is_copy(file.as_posix(), _text_of(file))

    def _is_copy(self, path: str, text: str) -> bool:
        if path.endswith("SKILL.md"):
            parsed = read_frontmatter(text)
            name = str(parsed.fields.get("name") or PurePosixPath(path).parent.name)
            if name in self._names:
                return True
        # In a transcript the body is one JSON string.
        lines = _lines(text) | _lines(text.replace("\\n", "\n").replace('\\"', '"'))
        shared: dict[int, int] = {}
        for line in lines & self._skills_by_line.keys():
            for number in self._skills_by_line[line]:
                shared[number] = shared.get(number, 0) + len(line)
        alike = [size for number, size in shared.items() if size >= _SHARE * self._lengths[number]]
        # The project's own skill of another name is not taken away for a line or two.
        if not alike or "/.claude/skills/" in path:
            return any(size >= _DISTINCTIVE for size in alike)
        body = _lines(read_frontmatter(text).body)
        return max(alike) >= min(_DISTINCTIVE, _SHARE * sum(map(len, body)))


class AnswerCopies:
    """Recognises a suite's file, and any data file that has a prompt with what is expected."""

    def __init__(self, cases: Iterable[Case], suite_files: Iterable[Path]) -> None:
        self._identical = IdenticalFiles(suite_files, smallest=32)
        self._expected: dict[str, set[str]] = {}
        for case in cases:
            checks = [check.model_dump(exclude_defaults=True) for check in case.checks]
            labels = ["should_trigger"] if case.kind is Kind.TRIGGER else []
            expected = map(_letters, _strings([checks, case.expected_output, labels]))
            self._expected.setdefault(_letters(case.prompt), set()).update(filter(None, expected))

    def has(self, file: Path) -> bool:
        if self._identical.has(file):
            return True
        if file.suffix.lower() not in _DATA:
            return False
        text = _text_of(file)
        values = set(map(_letters, (*_QUOTED.findall(text), *_YAML_VALUE.findall(text))))
        prompts = filter(None, values & self._expected.keys())
        return any(self._expected[prompt] & values - {prompt} for prompt in prompts)


def _letters(text: str) -> str:
    """The same for a string and for its escaped form in JSON."""
    plain = _ESCAPE.sub("", text) if "\\" in text else text
    return plain.encode("ascii", "ignore").translate(None, _PUNCTUATION).decode()


def _strings(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict):
        yield from _strings([item for key, item in value.items() if key not in ("type", "skill")])
    elif isinstance(value, list | tuple):
        for item in value:
            yield from _strings(item)


def _lines(text: str) -> set[str]:
    return {line for line in map(str.strip, text.splitlines()) if len(line) >= _SHORTEST_LINE}


def _text_of(file: Path) -> str:
    with file.open("rb") as stream:
        return stream.read(_LARGEST).decode(errors="replace")


def _skills_in_archive(file: Path) -> Iterator[tuple[str, str]]:
    with suppress(OSError, EOFError, RuntimeError, zipfile.BadZipFile, tarfile.TarError):
        if zipfile.is_zipfile(file):
            with zipfile.ZipFile(file) as archive:
                for name in (name for name in archive.namelist() if name.endswith("SKILL.md")):
                    yield name, archive.open(name).read(_LARGEST).decode(errors="replace")
        elif file.stat().st_size <= _LARGEST:
            with tarfile.open(file) as tar:
                for member in tar:
                    if member.name.endswith("SKILL.md") and (stream := tar.extractfile(member)):
                        yield member.name, stream.read(_LARGEST).decode(errors="replace")
