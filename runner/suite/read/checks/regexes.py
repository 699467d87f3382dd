"""Tells a regex from plain text and from a claim, in checks whose type does not say which it is."""

import re

from runner.suite.checks import Regex, Target
from runner.suite.patterns import check_pattern
from runner.suite.read.node import Format, Node
from runner.suite.read.vocabulary import normalize, spellings

_KEYS = spellings("pattern patterns regex regexp regexes content_pattern")
_SPECIAL = re.compile(r"[\\.^$*+?()\[\]{}|]")
_SYNTAX = frozenset("\\/|*+^(")
_INLINE_FLAGS = re.compile(r"\(\?[imsx]+\).")
_SLASHED = re.compile(r"/((?:[^/\\]|\\.)+)/([gimsu]*)")
# Each of these is rare in prose, code and paths.
_REGEX_ONLY_SYNTAX = re.compile(
    r"\.[*+]\S | \\[bdswDSW](?![a-z]) | \(\?[:=!imsx] | \([^()|]+\|[^()]+\) | ^\^.*\$$"
    r"| ^[\w-]+(\|[\w-]+)+$",
    re.VERBOSE,
)
# A capital and a word, five words, two words and a choice, or a script that puts no spaces.
_SENTENCE = re.compile(r"[A-Z][a-z]* |(\S+\s+){4}|\w+ \w+ \([\w |]+\)$|.*[^\0-\u052f]")


def is_declared(node: Node) -> bool:
    """Whether a value, or the list that it is in, stands under a key such as `pattern`."""
    holder = node.parent if isinstance(node.key, int) and node.parent else node
    return normalize(str(holder.key)) in _KEYS


def has_special_characters(text: str) -> bool:
    return bool(_SPECIAL.search(text))


def has_inline_flags(text: str) -> bool:
    return bool(_INLINE_FLAGS.match(text)) and is_valid(text)


def resembles(text: str) -> bool:
    """Whether text holds syntax that is seldom written except in a regex."""
    return bool(_REGEX_ONLY_SYNTAX.search(text)) and is_valid(text)


def is_valid(text: str) -> bool:
    try:
        check_pattern(text)
    except ValueError:
        return False
    return True


def _may_be_a_claim(text: str, node: Node) -> bool:
    """Whether text may be prose. In formats with their own `regex` check, a space is enough."""
    if node.file.format in (Format.EVALRUN, Format.PLUGIN_EVAL) and " " in text:
        return True
    return bool(_SENTENCE.match(text))


def in_place_of_claim(node: Node, target: Target | None = None) -> Regex | None:
    """Return the regex that was written where a claim for the judge belongs, if it is one."""
    text, flags = node.text().strip(), ""
    if _SYNTAX.isdisjoint(text):
        return None
    if (slashed := _SLASHED.fullmatch(text)) and is_valid(slashed[1]):
        text, flags = slashed.groups()
    elif not has_inline_flags(text) and (_may_be_a_claim(text, node) or not resembles(text)):
        return None
    node.warn("is a regex rather than a claim, so it is matched and not judged")
    return Regex(pattern=text, flags=flags, target=target or Target())
