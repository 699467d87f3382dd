"""Blocks dangerous text and key combinations. This prevents accidents, and is not a sandbox."""

import re
import sys
import unicodedata
from collections.abc import Iterator

from runner.surfaces.computer.backend import ActionRefused
from runner.surfaces.computer.inputs import chord_of
from runner.surfaces.computer.keys import Chord
from runner.surfaces.computer.tool import ComputerCall

_SHELL = r"(?:(?:ba|z|da|k|c|tc|fi|a)?sh|pwsh|powershell|iex|invoke-expression)(?![\w.-])"
# With a script or a module to run, an interpreter takes the download as mere data.
_INTERPRETER = r"(?:python[\d.]*|perl|ruby|node|php)(?= ?(?:$|[;&|)]|-(?: |$)))"
_WRAPPERS = r"(?:(?:\S*/)?(?:sudo|doas|env|exec|command|busybox)(?: -[ug] \w+| -\S+| \w+=\S*)* )*"
_DOWNLOADER = r"\b(?:curl|wget|fetch|iwr|irm|invoke-webrequest|invoke-restmethod)\b"

_DOWNLOAD = re.compile(_DOWNLOADER)
_INTO_SHELL = re.compile(rf"(?<!\|)\|&? ?{_WRAPPERS}(?:[\w./]*/)?(?:{_SHELL}|{_INTERPRETER})")
_RUNS_DOWNLOAD = re.compile(
    rf"(?<![\w.])(?:{_SHELL}|eval|source|\.)(?: -\S+| <)* ?(?:[<$]\(|`) ?[\w/]*{_DOWNLOADER}"
)
_FORK_BOMB = re.compile(r"(?<![\w:.])([\w:.]+) ?(?:\( ?\) ?)?\{ ?\1 ?[|&] ?\1 ?[&;}]")
_WIPES_DISK = re.compile(
    r"\bmkfs\b[^;|]{0,200} /dev/|\bof=/dev/(?:r?disk|sd|nvme|vd|mmcblk)|\bdiskutil (?:erase|zero)"
)
_EVERYTHING = re.compile(r"(?:/|~|\$\{?home\}?)[/.*]*")

_DANGEROUS_KEYS = {
    "empties the trash": "cmd+shift+backspace cmd+shift+delete",
    "deletes without the trash": "cmd+alt+backspace cmd+alt+delete shift+delete",
    "locks the screen": "cmd+ctrl+q ctrl+alt+l",
    "logs out": "cmd+shift+q ctrl+alt+delete ctrl+alt+backspace",
    "forces apps to quit": "cmd+alt+escape",
    "leaves the desktop": " ".join(f"ctrl+alt+f{number}" for number in range(1, 13)),
}
_TO_OTHER_APPS = "alt+tab cmd+tab cmd+space alt+f2 ctrl+alt+t"
_REMEMBERED = 2000


class Guard:
    """Refuses dangerous calls. It remembers typed text, to catch a command sent in pieces."""

    def __init__(self, *, confined: bool = False) -> None:
        self._confined = confined
        self._typed = ""

    def check(self, call: ComputerCall) -> None:
        if call.action == "key":
            chord = chord_of(call)
            if danger := danger_in_keys(chord):
                raise ActionRefused(f"Refused: {chord} {danger}.")
            if self._confined and (chord.names == ("cmd",) or _includes(chord, _TO_OTHER_APPS)):
                raise ActionRefused(f"Refused: {chord} leads out of the apps that are allowed.")
        if danger := danger_in_text(call.text):
            raise ActionRefused(f"Refused: that text {danger}.")
        if danger := danger_in_text(self._after(call)):
            raise ActionRefused(f"Refused: with what was typed before, that {danger}.")

    def record(self, call: ComputerCall) -> None:
        self._typed = self._after(call)[-_REMEMBERED:]

    def _after(self, call: ComputerCall) -> str:
        if call.action != "key":
            return self._typed + call.text
        pressed = str(chord_of(call))
        if pressed == "backspace":
            return self._typed[:-1]
        key = {"enter": "\n", "space": " ", "shift+\\": "|"}.get(pressed, pressed)
        return self._typed + key if len(key) == 1 else self._typed


def danger_in_text(text: str) -> str | None:
    """Describe the harm that the text would do in a shell, or return None."""
    lines = _normalized_lines(text)
    if _FORK_BOMB.search(" ".join(lines)):
        return "is a fork bomb"
    return next((danger for line in lines for danger in _dangers(line)), None)


def danger_in_keys(chord: Chord, platform: str = sys.platform) -> str | None:
    # Super+L locks Linux, while on a Mac the same keys only go to the address bar.
    if platform != "darwin" and _includes(chord, "cmd+l"):
        return "locks the screen"
    return next((what for what, keys in _DANGEROUS_KEYS.items() if _includes(chord, keys)), None)


def _includes(chord: Chord, combinations: str) -> bool:
    """Whether the chord contains any combination. An extra modifier often only skips a prompt."""
    return any({*keys.split("+")} <= {*chord.names} for keys in combinations.split())


def _normalized_lines(text: str) -> list[str]:
    """Split into lines, dropping quotes, escapes, case and spacing that could hide a command."""
    text = unicodedata.normalize("NFKC", text).lower().replace("\r", "\n")
    text = "".join(char for char in text if unicodedata.category(char) != "Cf")
    text = re.sub(r"\\\n|[\\'\"]", "", re.sub(r"\$\{?ifs\}?", " ", text))
    text = re.sub(r"\|\s+", "| ", text)
    return [" ".join(line.split()) for line in text.split("\n")]


def _dangers(line: str) -> Iterator[str]:
    download = _DOWNLOAD.search(line)
    if download and (_INTO_SHELL.search(line, download.end()) or _RUNS_DOWNLOAD.search(line)):
        yield "runs a download in a shell"
    if _WIPES_DISK.search(line):
        yield "erases a disk"
    for command in re.split(r"[;&|()`]", line):
        words = command.split()
        programs = [word.rpartition("/")[2] for word in words]
        at = programs.index("rm") if "rm" in programs else len(words)
        if any(re.match(r"-[a-z]*r|--rec", word) for word in words[at:]):
            if {"sudo", "doas", "su", "pkexec"} & {*programs[:at]}:
                yield "deletes folders as root"
            if any(map(_EVERYTHING.fullmatch, words[at:])):
                yield "deletes the disk's or the home folder's files"
