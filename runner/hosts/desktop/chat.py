"""Reading Chat's answer off the window, as Chat keeps nothing on disk."""

import re
import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import takewhile

from runner.errors import FailureKind, TrialError
from runner.hosts.desktop.config import Settings
from runner.hosts.desktop.turn import Turn
from runner.trace import Source

POLL_S = 0.5
STILL_S = 2.0
"""Text that has not changed for this long is taken as the whole answer."""

_HEADING = "Claude responded:"
_BUSY = "Stop response"
_BELOW_THE_ANSWER = ("Write a message", "Reply to Claude", "Claude is AI and can make mistakes")
_QUOTED = r'"(?:[^"\\]++|\\.)*+"'
_REFERENCE = re.compile(rf'(?:[^",]++|{_QUOTED})++', re.DOTALL)
_NAMED = re.compile(rf"\s*([A-Za-z ]+?) ({_QUOTED})( of static text )?", re.DOTALL)
_ESCAPES = {"n": "\n", "r": "\n", "t": "\t"}


@dataclass(frozen=True)
class Element:
    kind: str
    name: str


def elements(contents: str) -> Iterator[Element]:
    """The named ones, from a list such as `{static text "Hi" of group 1 of window 1, …}`.

    What is not a list is taken as lines of text.
    """
    if not contents.startswith("{"):
        yield from (Element("static text", line) for line in contents.splitlines())
        return
    for reference in _REFERENCE.finditer(contents, 1):
        found = _NAMED.match(reference[0])
        if found and not found[3]:  # Text within text only repeats it.
            name = re.sub(r"\\(.)", lambda m: _ESCAPES.get(m[1], m[1]), found[2][1:-1], flags=re.S)
            yield Element(found[1], name)


def conversation(shown: Iterable[Element], sign: str) -> list[str] | None:
    """The text from the prompt, known by `sign`, down. What is above it is the user's own."""
    texts = [element.name for element in shown if element.kind == "static text"]
    headings = [index for index, text in enumerate(texts) if text.startswith(_HEADING)]
    # The answer may quote the prompt, and a title in the sidebar may too.
    above = texts[: headings[-1]] if headings else texts
    prompts = [index for index, text in enumerate(above) if sign in text]
    if not prompts:
        return None
    return list(
        takewhile(lambda text: not text.startswith(_BELOW_THE_ANSWER), texts[prompts[-1] :])
    )


def answer_in(texts: list[str]) -> str | None:
    """The heading holds only the first sentence. The rest comes after any summary of thinking."""
    headings = [index for index, text in enumerate(texts) if text.startswith(_HEADING)]
    if not headings:
        return None
    opening = texts[headings[-1]].removeprefix(_HEADING).strip()
    body = _joined(texts[headings[-1] + 1 :])
    start = body.find(opening.rstrip("…")[:30])
    return (body[start:] if start >= 0 else f"{opening}\n{body}").strip() or None


def _joined(pieces: list[str]) -> str:
    """Bold text and links cut a sentence into several elements."""
    whole = ""
    for piece in filter(None, pieces):
        runs_on = not whole or whole[-1] in " (" or piece[0] in " .,;:!?)"
        whole += piece if runs_on else f"\n{piece}"
    return whole


def wait_for_answer(turn: Turn, settings: Settings) -> None:
    app = turn.mac(settings)
    app.expose_page()
    sign = turn.marker or turn.prompt.strip().splitlines()[-1]
    answer, since, trouble = None, time.monotonic(), ""
    while True:
        try:
            shown = list(elements(app.window_contents()))
        except TrialError as error:
            if error.kind is not FailureKind.SUBMISSION_FAILED:
                raise
            shown, trouble = [], f" {error.message}"  # A page that is being redrawn.
        texts = conversation(shown, sign)
        latest = answer_in(texts) if texts else None
        if texts:
            turn.screen = "\n".join(texts)
        if latest:
            turn.take_text(latest, Source.ACCESSIBILITY)
        if not latest or latest != answer or Element("button", _BUSY) in shown:
            answer, since = latest, time.monotonic()
        elif time.monotonic() - since >= STILL_S:
            return
        if not turn.seconds_left:
            raise _gave_up(turn, settings.app_name, trouble)
        turn.cancel.sleep(POLL_S)


def _gave_up(turn: Turn, app: str, trouble: str) -> TrialError:
    if turn.screen is None:
        return TrialError(
            FailureKind.NO_MATCHING_SESSION,
            f"The prompt did not show in {app}'s front window within {turn.timeout:g} s.{trouble}",
            fix="Keep the window open on the conversation. If it was not sent, pass --link.",
        )
    return TrialError(
        FailureKind.TIMEOUT,
        f"{app} showed no finished answer within {turn.timeout:g} s.",
        fix="See that the app is in English and not waiting for an approval, or raise --timeout.",
    )
