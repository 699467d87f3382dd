"""Matches the keys in a file to their canonical names, ignoring case, spaces, `_` and `-`."""

import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from functools import lru_cache
from typing import Any

from runner.suite.read.node import Format, Node


@lru_cache(maxsize=4096)
def normalize(name: str) -> str:
    return re.sub(r"[\s_\-\u200b\ufeff]", "", name).lower().rstrip("?")


def words(name: str) -> list[str]:
    """Split a name in any style into words: `mustNotLoad`, `must_not_load`, `MUST NOT LOAD`."""
    return [word.lower() for word in re.findall(r"[A-Z]?[^\W_A-Z]+|[A-Z]+", name)]


def spellings(text: str) -> frozenset[str]:
    return frozenset(map(normalize, text.split()))


NOTES = spellings("""
    description about note notes comment comments reason reasoning rationale why purpose title
    summary metadata meta author version schema_version created updated category family
    difficulty priority severity confidence provenance failure_type check_type human_review
""")
"""Keys that hold notes for people, and are ignored."""

# These are matched against a key's words, so that `source_eval_id` holds no `valid`.
_DEMANDS = re.compile(r"(un)?expect|must|should|forbid")
_CHECK_LIKE = re.compile(
    r"""\b(
        (un)?expect\w* | assert\w* | (post|pre)?check(s|ers?|lists?)? | criteri\w* | graders?
        | rubrics? | valid(at(e|es|ions?|ors?))? | verif(y|ies|iers?|ications?) | forbid\w*
        | must\w* | should\w* | rejects? | i?contain(s|ing)? | regex\w* | triggers?
        | anti\ ?patterns? | (fail|pass)(e?s)?\ ?if | snapshots? | judges? | evaluators? | scorers?
        | post\ ?cond\w* | red\ ?flags? | behavio\w* | constraints? | avoid\w* | prohibit\w*
        | banned | golden | oracles?
    )\b | ^(required|rejected)\b""",
    re.VERBOSE,
)
_DESCRIBING = re.compile(
    r"""\b(
        notes? | comments? | reason(s|ing)? | rationale | description | explanation | summary | type
        | kind | categor(y|ies) | model | id | version | date | at | by | author | owner | source
        | class | level | tier | group | url | link | issue | ticket | metrics
        | trigger\ (key)?(words?|phrases?|terms?)
    )$""",
    re.VERBOSE,
)


def only_describes(key: str) -> bool:
    """Whether a key's last word makes it a remark, as in `grading_notes` or `verified_by`."""
    phrase = " ".join(words(key))
    return bool(_DESCRIBING.search(phrase)) and not _DEMANDS.match(phrase)


@dataclass(frozen=True)
class Key:
    """A key's canonical name, with its documentation, schema and other spellings."""

    name: str
    doc: str = ""
    schema: Mapping[str, Any] | None = None
    """None for a key that only other tools' files use."""
    also: str = ""
    """Other spellings, separated by spaces. The earlier wins where a file gives several."""
    is_common_word: bool = False
    """Whether other tools' files use words like it for other things, so that those are no typos."""


class Vocabulary:
    """The keys that one kind of mapping accepts."""

    def __init__(self, *keys: Key, notes: str = "") -> None:
        self.keys = keys
        self._common_words = {key.name for key in keys if key.is_common_word}
        self._notes = NOTES | spellings(notes)
        self._written: dict[str, str] = {}
        self._meanings: dict[str, tuple[str, int]] = {}
        for key in keys:
            for rank, word in enumerate((key.name, *key.also.split())):
                self._written[normalize(word)] = word
                self._meanings[normalize(word)] = key.name, rank
        self._guesses: dict[str, str | None] = {}

    def meaning(self, written: str) -> str | None:
        found = self._meanings.get(normalize(written))
        return found[0] if found else None

    def is_note(self, written: str) -> bool:
        return written.startswith(("_", "$", "#", "//", "x-")) or normalize(written) in self._notes

    def guess(self, written: str) -> str | None:
        """Return the known key that this is a likely typo of."""
        if written not in self._guesses:
            word = normalize(written)
            near = (right for known, right in self._written.items() if _is_typo(word, known))
            self._guesses[written] = next(near, None)
        return self._guesses[written]

    def sort(self, owner: Node, entries: Iterable[Node]) -> tuple["Fields", list[Node]]:
        """Split entries of `owner` into known fields and unknown entries. Notes are dropped."""
        known: dict[str, list[Node]] = {}
        unknown = []
        for node in entries:
            written = str(node.key)
            found = None if written[:1] == "_" else self._meanings.get(normalize(written))
            if found and found[0] not in known:
                known[found[0]] = [node]
            elif found:
                known[found[0]].append(node)
                known[found[0]].sort(key=lambda each: self._meanings[normalize(str(each.key))][1])
            elif not self.is_note(written):
                unknown.append(node)
        return Fields(owner, known), unknown

    def read(self, node: Node, *, strict: bool = True) -> "Fields":
        fields, unknown = self.sort(node, node.entries().values())
        for entry in unknown:
            self.report(entry, strict=strict)
        return fields

    def report(self, entry: Node, *, strict: bool = False) -> None:
        """Report an unknown key. In another tool's file, one that is no check is a warning."""
        written = str(entry.key)
        guess = self.guess(written)
        if guess and (entry.file.format is Format.EVALRUN or guess not in self._common_words):
            entry.fail(f"unknown key {written!r}. Did you mean {guess!r}?")
        elif strict or entry.file.format is Format.EVALRUN:
            hint = did_you_mean(written, (key.name for key in self.keys))
            fix = hint or "Remove it, or start it with _ to keep it as a note"
            entry.fail(f"unknown key {written!r}. {fix}")
        elif entry.value in (None, [], {}, ""):
            return
        elif _CHECK_LIKE.search(" ".join(words(written))) and not only_describes(written):
            entry.fail(
                f"{written!r} looks like a check, and evalrun does not support it. "
                "Restate it under `checks`, or start the key with _ to keep it as a note"
            )
        else:
            entry.warn(f"{written!r} means nothing to evalrun and is ignored")


@dataclass(slots=True, eq=False)
class Fields:
    """The entries of the mapping `owner`, by their canonical key names."""

    owner: Node
    known: dict[str, list[Node]]

    def __contains__(self, name: str) -> bool:
        """Whether the key is present, even with a null value."""
        return name in self.known

    def __getitem__(self, name: str) -> Node:
        found = self.known.get(name)
        if found is None:
            return Node(None, self.owner.file, self.owner, name)
        if len(found) == 1:
            return found[0]
        first, *others = [node for node in found if node] or found
        for other in others:
            if other.value != first.value:
                other.warn(f"{other.key!r} is ignored, because {first.key!r} is given too")
        return first

    def every(self, name: str) -> list[Node]:
        """Each spelling that is given, for keys whose values add up."""
        return self.known.get(name, [])

    def pick(self, **readers: Callable[[Node], Any]) -> dict[str, Any]:
        """Read each key that is present with its reader, and return them as keyword arguments."""
        return {
            name: readers[name](node)
            for name in self.known
            if name in readers and (node := self[name])
        }


def did_you_mean(written: str, names: Iterable[str]) -> str:
    near = get_close_matches(written.lower()[:60], list(names), n=1, cutoff=0.75)
    return f"Did you mean {near[0]!r}?" if near else ""


def _is_typo(word: str, known: str) -> bool:
    """One letter added, lost, changed or swapped with the next; two in a long word."""
    if min(len(word), len(known)) < 4 or abs(len(word) - len(known)) > 2:
        return False
    if len(known) < 5 and sorted(word) != sorted(known) and known not in word:
        return False
    return _within(word, known, 2 if len(known) > 9 else 1)


def _within(one: str, other: str, edits: int) -> bool:
    while one and other and one[0] == other[0]:
        one, other = one[1:], other[1:]
    if not one or not other or not edits:
        return len(one) + len(other) <= edits
    rests = [(one[1:], other), (one, other[1:]), (one[1:], other[1:])]
    if one[:2] == other[1::-1]:
        rests.append((one[2:], other[2:]))
    return any(_within(*rest, edits - 1) for rest in rests)
