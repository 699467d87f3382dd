"""Reads Chat's answer from the app's window, since Chat keeps nothing on disk."""

import re
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from runner.errors import FailureKind, TrialError
from runner.hosts.desktop.config import DriverSettings
from runner.hosts.desktop.turn import Turn
from runner.hosts.desktop.window import TEXT, WindowElement, common_address, elements, text_as_shown
from runner.trace import Note, Source

POLL_S = 0.5
STILL_S = 2.0
"""With no stop button, text that has not changed for this long is the whole answer."""
UNSURE_STILL_S = 20.0
"""Replaces STILL_S when the window's buttons cannot be identified."""

_STOP = re.compile(r"Stop( response| generating)?", re.IGNORECASE)
_HEADING = "Claude responded:"
"""Starts the screen-reader heading of an answer, which repeats its first sentence."""
_CONTROLS = ("pop up button", "menu button", "text area", "toolbar")
_FOOTER = (
    re.compile(r"(Write a message|Reply to Claude)(…|\.\.\.)?"),
    re.compile(r"Claude is AI and can make mistakes\b.*"),
)


@dataclass(frozen=True)
class Exchange:
    """A prompt and its answer, as the window shows them."""

    prompt: str
    """The matched piece of the prompt. Text above it is the user's own, and is not kept."""
    answer: str | None = None


def wait_for_answer(turn: Turn, settings: DriverSettings) -> None:
    turn.mac(settings).expose_page()
    watch = _AnswerWatcher(turn, settings)
    while not watch.has_finished():
        if not turn.seconds_left:
            raise watch.gave_up()
        turn.cancel.sleep(POLL_S)


class _AnswerWatcher:
    """Follows the answer from one read of the window to the next. A read may take a minute."""

    def __init__(self, turn: Turn, settings: DriverSettings) -> None:
        self._turn = turn
        self._app = turn.mac(settings)
        self._answer: str | None = None
        self._changed_at = time.monotonic()
        self._seen_idle = False
        self._fault: TrialError | None = None

    def has_finished(self) -> bool:
        window = self._read()
        answer = self._take_answer(window)
        buttons = [element.name for element in window if element.kind == "button"]
        if not answer or answer != self._answer or any(map(_STOP.fullmatch, buttons)):
            self._answer, self._changed_at, self._seen_idle = answer, time.monotonic(), False
            return False
        still_s = time.monotonic() - self._changed_at
        if still_s < STILL_S:
            return False
        if all(buttons) or self._seen_idle:
            return True
        # Chromium gives an icon's label as its description, which takes a call of its own.
        descriptions = self._app.button_descriptions(self._turn.seconds_left)
        if descriptions is None:
            return still_s >= UNSURE_STILL_S and self._accept_unsure()
        # The answer may have grown and ended during that call, so the window is read once more.
        self._seen_idle = not any(map(_STOP.fullmatch, descriptions))
        return False

    def _read(self) -> list[WindowElement]:
        try:
            return list(elements(self._app.window_contents(self._turn.seconds_left)))
        except TrialError as error:
            if error.kind not in (FailureKind.SUBMISSION_FAILED, FailureKind.TIMEOUT):
                raise
            self._fault = error  # Such as a page that is being redrawn.
            return []

    def _take_answer(self, window: Sequence[WindowElement]) -> str | None:
        turn = self._turn
        exchange = find_exchange(window, turn.marker or turn.last_line)
        if exchange is None:
            return None
        turn.screen = "\n".join(filter(None, (exchange.prompt, exchange.answer)))
        if exchange.answer:
            turn.take_text(exchange.answer, Source.ACCESSIBILITY)
        return exchange.answer

    def _accept_unsure(self) -> bool:
        assert self._turn.trace
        message = (
            "The window's buttons could not be read, so the answer was taken as finished after "
            f"{UNSURE_STILL_S:g} s without a change."
        )
        note = Note(source="completion", message=message)
        self._turn.trace = self._turn.trace.replace(warnings=(note,))
        return True

    def gave_up(self) -> TrialError:
        app, within = self._app.app, f"within {self._turn.timeout:g} s"
        if self._fault and self._fault.kind is FailureKind.TIMEOUT and self._turn.screen is None:
            message = f"{app}'s window could not be read {within}."
            return TrialError(
                FailureKind.TIMEOUT, message, fix="Hide its sidebar, or raise --timeout."
            )
        if self._turn.screen is None:
            trouble = f" {self._fault.message}" if self._fault else ""
            return TrialError(
                FailureKind.NO_MATCHING_SESSION,
                f"The prompt did not show in {app}'s front window {within}.{trouble}",
                fix=self._turn.wrong_tab_fix or "Keep the window open on the conversation.",
            )
        return TrialError(
            FailureKind.TIMEOUT,
            f"{app} showed no finished answer {within}.",
            fix="See that the app is in English and awaits no approval, or raise --timeout.",
        )


def find_exchange(window: Sequence[WindowElement], sign: str) -> Exchange | None:
    """Find the prompt that contains `sign`, and its answer. None until the prompt is sent."""
    texts = list(_content(window))
    headings = [index for index, text in enumerate(texts) if text.name.startswith(_HEADING)]
    # The answer may quote the prompt, and a title in the sidebar may too.
    prompts = [index for index, text in enumerate(texts) if sign in text.name]
    answered = [index for index in prompts if headings and index < headings[-1]]
    if not answered:
        return Exchange(texts[prompts[-1]].name) if prompts else None
    prompt = texts[answered[-1]]
    start = next(index for index in headings if index > answered[-1])
    heading = texts[start]
    body = text_as_shown(_message(texts[start + 1 :], heading, prompt), window, heading)
    opening = heading.name.removeprefix(_HEADING).strip()
    return Exchange(prompt.name, _without_summary(body, opening).strip() or opening or None)


def _content(window: Sequence[WindowElement]) -> Iterator[WindowElement]:
    """Yield text outside controls. A thinking summary, a button and then its repeat, is skipped."""
    label = None
    for element in window:
        if element.kind == "button" or element.is_inside_any("button"):
            label = element.name or label
        elif element.kind == TEXT and element.name:
            if element.name != label and not element.is_inside_any(*_CONTROLS):
                yield element
            label = None


def _message(
    below: list[WindowElement], heading: WindowElement, prompt: WindowElement
) -> list[WindowElement]:
    """The texts below the heading that belong to its message, and not to the foot of the page."""
    message = heading.address[: len(common_address(heading, prompt)) + 1]
    inside = [text for text in below if text.is_within(message)]
    if inside and _footer_start(below[len(inside) :]) is not None:
        return inside
    # The message is not grouped apart from the foot, so only the words tell where it ends.
    texts = inside or below
    return texts[: _footer_start(texts)]


def _footer_start(texts: Sequence[WindowElement]) -> int | None:
    """Return where the footer starts. An answer may quote it, so only last matches count."""
    last = {p: n for n, text in enumerate(texts) for p in _FOOTER if p.fullmatch(text.name)}
    return min(last.values(), default=None)


def _without_summary(body: str, opening: str) -> str:
    """Drop one line, which may be repeated, that stands before the answer's first sentence."""
    lines = body.split("\n")
    start = opening.rstrip("…")[:30]
    if not start or start.startswith(lines[0][:30]) or lines[0].startswith(start):
        return body
    rest = "\n".join(lines[2 if lines[1:2] == lines[:1] else 1 :])
    return rest if " ".join(rest[:200].split()).startswith(start) else body
