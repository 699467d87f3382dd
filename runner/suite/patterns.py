"""Regular expressions from suites. Most are written for JavaScript, the rest for Python."""

from functools import lru_cache

import regex

MAX_PATTERN_LENGTH = 10_000
MAX_REPEAT = 100_000

_FLAGS = {"i": regex.IGNORECASE, "m": regex.MULTILINE, "s": regex.DOTALL, "x": regex.VERBOSE}
_FLAGS_WITH_NO_EFFECT = "dguv"
_PIECE = regex.compile(
    r"""
      \\u(?P<high>[dD][89abAB][0-9a-fA-F]{2})\\u(?P<low>[dD][c-fC-F][0-9a-fA-F]{2})
    | \\u\{(?P<point>[0-9a-fA-F]{1,6})\}
    | \\k<(?P<group>\w+)>
    | \\c(?P<control>[A-Za-z])
    | \\[pPN]\{[^}]*\}
    | \{(?P<repeat>\d+)(?:,\d*)?\}
    | \[\^\](?![^\[]*\])
    | \[:\w+:\]
    | \\.
    | .
    """,
    regex.VERBOSE | regex.DOTALL,
)
_PLAINLY_VALID = regex.compile(
    r"(?:(?:[^\\()\[\]{}*+?^$|]|\\[dswDSW.$*+?()\[\]/-])[*+?]?|\\b|[|^$]){1,200}+"
)


def check_pattern(pattern: str, flags: str = "") -> None:
    """Raise as `compile_pattern` would. Compiling is slow, so a simple pattern is spared it."""
    if flags.strip("ims") or not _PLAINLY_VALID.fullmatch(pattern):
        compile_pattern(pattern, flags)


@lru_cache(maxsize=4096)
def compile_pattern(pattern: str, flags: str = "") -> regex.Pattern[str]:
    """Compile a pattern with JavaScript's flags, or raise ValueError with the reason.

    Whoever runs the result must pass `timeout=`: a suite's pattern can backtrack for ever.
    """
    if unknown := set(flags) - {*_FLAGS, *_FLAGS_WITH_NO_EFFECT, "y"}:
        raise ValueError(f"{min(unknown)!r} is not a regex flag. Use i, m, s or x")
    if len(pattern) > MAX_PATTERN_LENGTH:
        raise ValueError(f"a regex may have at most {MAX_PATTERN_LENGTH:,} characters")
    source = _translate(pattern)
    try:
        return regex.compile(
            rf"\G(?:{source})" if "y" in flags else source,
            sum(_FLAGS.get(flag, 0) for flag in set(flags)),
        )
    except (regex.error, RecursionError, OverflowError, KeyError) as error:
        raise ValueError(f"not a valid regex: {error}") from None


def _translate(pattern: str) -> str:
    """Respell what JavaScript writes differently, and refuse what would not fit in memory."""
    pieces = []
    in_class = False
    # The library unrolls counted repeats as it compiles, so nested ones multiply.
    sizes, last = [0], 0
    for piece in _PIECE.finditer(pattern):
        text = piece[0]
        pieces.append(_respell(piece, in_class=in_class))
        if in_class or text == "[":
            in_class, last = text != "]", 1
        elif text == "(":
            sizes.append(0)
        elif text == ")" and len(sizes) > 1:
            last = sizes.pop()
            sizes[-1] += last
        else:
            last = last * int(piece["repeat"][:9]) if piece["repeat"] else 1
            sizes[-1] += last
        if sizes[-1] > MAX_REPEAT:
            raise ValueError(f"this regex repeats something more than {MAX_REPEAT:,} times")
    return "".join(pieces)


def _respell(piece: regex.Match[str], *, in_class: bool) -> str:
    if piece["high"]:
        return bytes.fromhex(piece["high"] + piece["low"]).decode("utf-16-be")
    if piece["point"]:
        return rf"\U{piece['point']:0>8}"
    if piece["group"]:
        return f"(?P={piece['group']})"
    if piece["control"]:
        return rf"\x{ord(piece['control']) % 32:02x}"
    if piece[0] == "[^]":
        return r"[\s\S]"
    # Left bare, `{id}` or `{e}` would be read as the library's fuzzy matching.
    if piece[0] == "{" and not in_class and piece.string[piece.end() : piece.end() + 1] != ",":
        return r"\{"
    return piece[0]
