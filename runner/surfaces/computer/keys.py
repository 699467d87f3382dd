"""Reading a key combination. Guards and backends see only its one canonical spelling."""

import re
import unicodedata
from dataclasses import dataclass

_MODIFIERS = {
    "ctrl": "control ctl ctr strg ⌃ ^",
    "alt": "option opt ⌥",
    "shift": "⇧",
    "cmd": "command super meta win windows gui os mod4 ⌘ ❖ ⊞",
}
_KEYS = {
    "enter": "return ↩ ⏎ ↵",
    "tab": "⇥",
    "escape": "esc ⎋",
    "space": "spacebar",
    "backspace": "bksp bs ⌫",
    "delete": "del forwarddelete kpdelete ⌦",
    "insert": "ins",
    "home": "",
    "end": "",
    "pageup": "pgup prior",
    "pagedown": "pgdn next",
    "up": "arrowup ↑",
    "down": "arrowdown ↓",
    "left": "arrowleft ←",
    "right": "arrowright →",
    "+": "plus",
    "-": "minus",
    ",": "comma",
    ".": "period",
    "/": "slash",
    **{f"f{number}": "" for number in range(1, 13)},
}
_NAMES = {
    spelling: name
    for name, others in (_MODIFIERS | _KEYS).items()
    for spelling in (name, *others.split())
}
_NAMES |= {
    sided: name
    for spelling, name in _NAMES.items()
    if name in _MODIFIERS and spelling.isalpha()
    for side in ("l", "r", "left", "right")
    for sided in (side + spelling, spelling + side)
}
_TWO_WORDS = re.compile(r"\b(page|arrow|forward|back)[ -](?=up|down|left|right|delete|space)")
_WORD_OR_SIGN = re.compile(r"[^\W_]+(?:_[^\W_]+)*|\S")


@dataclass(frozen=True)
class Chord:
    """One key and the modifiers held with it."""

    modifiers: tuple[str, ...]
    key: str

    @property
    def names(self) -> tuple[str, ...]:
        return (*self.modifiers, self.key)

    def __str__(self) -> str:
        return "+".join(self.names)


def parse_chord(text: str) -> Chord:
    """Parse `ctrl+s`, `S-Control_L`, `⌘⇧S` and the like. Raises ValueError with the reason."""
    plain = _TWO_WORDS.sub(r"\1", unicodedata.normalize("NFKC", text).lower())
    words = _WORD_OR_SIGN.findall(plain)
    # A separator is a key only where it stands last, as in `ctrl++`.
    words = [word for word in words[:-1] if word not in "+-,"] + words[-1:]
    names = dict.fromkeys(map(_name, words))
    modifiers = [name for name in _MODIFIERS if name in names]
    keys = [name for name in names if name not in _MODIFIERS] or modifiers[-1:]
    if len(keys) != 1:
        raise ValueError("Give one key and its modifiers, such as ctrl+s. For text, use type.")
    return Chord(tuple(name for name in modifiers if name not in keys), keys[0])


def _name(word: str) -> str:
    if name := _NAMES.get(word.replace("_", "")):
        return name
    if len(word) == 1 and word.isascii() and word.isprintable():
        return word
    named = ", ".join(name for name in _MODIFIERS | _KEYS if name.isalpha())
    raise ValueError(f"There is no key {word!r}. Use one ASCII character, f1 to f12, or: {named}.")
