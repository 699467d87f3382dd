"""Controls a macOS app by AppleScript. docs/guides/desktop.md cites the reference for each."""

import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Literal

from runner.errors import FailureKind, TrialError
from runner.hosts.base import CancelToken
from runner.hosts.desktop.programs import run
from runner.text import one_line

FOCUS_WAIT_S = 2.0
_LEAST_READ_S = 5.0
"""A read of the window that starts as time runs out still has this long."""

# These are all the scripts. None is ever built from a suite's text: the app's name is an argument.
_EVENTS = 'tell application "System Events" to '
_OF_APP = _EVENTS + "tell process (item 1 of argv) to "
_ACTIVATE = "tell application (item 1 of argv) to activate"
_BUNDLE_ID = "get id of application (item 1 of argv)"
_FRONTMOST = _EVENTS + "get name of first application process whose frontmost is true"
_MAY_PRESS_KEYS = _EVENTS + "get UI elements enabled"
_RAISE = _OF_APP + "set frontmost to true"
_EXPOSE_PAGE = _OF_APP + 'set value of attribute "AXManualAccessibility" to true'
_WINDOW = _OF_APP + "get entire contents of front window"
_FOCUSED_TEXT = _OF_APP + 'get value of (get value of attribute "AXFocusedUIElement")'
_BUTTON_DESCRIPTIONS = """set found to ""
tell application "System Events"
repeat with member in (get entire contents of front window of process (item 1 of argv))
try
if class of member is button then set found to found & (description of member) & linefeed
end try
end repeat
end tell
return found"""
Key = Literal["Cmd+1", "Cmd+2", "Cmd+A", "Cmd+N", "Cmd+V", "Return"]
_KEYS = {"Return": _EVENTS + "key code 36"} | {
    f"Cmd+{key.upper()}": _EVENTS + f'keystroke "{key}" using command down' for key in "12anv"
}


@dataclass(frozen=True)
class Mac:
    """Controls one app. Any method may raise a TrialError whose kind names the cause."""

    app: str
    cancel: CancelToken

    def bring_forward(self) -> None:
        run(self.cancel, "open", "-a", self.app)  # Unlike `activate`, it reopens a closed window.
        self._script(_ACTIVATE, self.app)
        deadline = time.monotonic() + FOCUS_WAIT_S
        while other := self._other_in_front():
            if time.monotonic() >= deadline:
                raise TrialError(
                    FailureKind.SUBMISSION_FAILED,
                    f"{self.app} did not become frontmost within {FOCUS_WAIT_S:g} s: "
                    f"{other} kept the focus.",
                    fix="Unlock the screen, close any dialog, and leave the Mac alone in a run.",
                )
            # macOS may decline an app's own request, and yet grant that of System Events.
            with suppress(TrialError):
                self._script(_RAISE, self.app)
            self._script(_ACTIVATE, self.app)
            self.cancel.sleep(0.1)

    def press(self, key: Key) -> None:
        """Press a key, after checking that the app is still frontmost and so will receive it."""
        if other := self._other_in_front():
            raise TrialError(
                FailureKind.SUBMISSION_FAILED,
                f"{self.app} was no longer frontmost before {key}: "
                f"{other} took the focus, so no more keys were sent.",
                fix="Leave the keyboard and mouse alone while it runs.",
            )
        self._script(_KEYS[key])

    def _other_in_front(self) -> str | None:
        name = self._script(_FRONTMOST)
        return None if name.casefold() == self.app.casefold() else one_line(name) or "another app"

    def open_link(self, url: str) -> None:
        run(self.cancel, "open", url)

    @contextmanager
    def clipboard_holding(self, text: str) -> Iterator[None]:
        """Put text on the clipboard. Restore the old plain text on exit, even if cancelled."""
        before, wanted = run(self.cancel, "pbpaste"), text.encode(errors="replace")
        try:
            run(self.cancel, "pbcopy", given=wanted)
            # Or the paste would send the app whatever the user had copied.
            if run(self.cancel, "pbpaste").strip() != wanted.strip():
                raise TrialError(
                    FailureKind.SUBMISSION_FAILED,
                    "The clipboard did not keep the prompt.",
                    fix="Pause any clipboard manager.",
                )
            yield
        finally:
            run(CancelToken(), "pbcopy", given=before)

    def bundle_id(self) -> str:
        return self._script(_BUNDLE_ID, self.app)

    def may_press_keys(self) -> bool:
        return self._script(_MAY_PRESS_KEYS) == "true"

    def expose_page(self) -> None:
        """Ask the Electron app to expose its page to accessibility, which it does on request."""
        with suppress(TrialError):  # Some versions report an error and comply all the same.
            self._script(_EXPOSE_PAGE, self.app)

    def window_contents(self, timeout: float) -> str:
        """Every element of the window in one call, as AppleScript source so that text is quoted."""
        return self._script(
            _WINDOW, self.app, style=("-s", "s"), timeout=max(timeout, _LEAST_READ_S)
        )

    def focused_text(self) -> str | None:
        """The text of the field that has the focus, or None if macOS does not give it."""
        text = self._if_readable(_FOCUSED_TEXT)
        return None if text == "missing value" else text

    def button_descriptions(self, timeout: float) -> list[str] | None:
        """Return the description of every button, or None if macOS does not give them."""
        lines = self._if_readable(_BUTTON_DESCRIPTIONS, max(timeout, _LEAST_READ_S))
        return lines.splitlines() if lines else None

    def _if_readable(self, script: str, timeout: float | None = None) -> str | None:
        try:
            return self._script(script, self.app, timeout=timeout)
        except TrialError as error:
            if error.kind is not FailureKind.SUBMISSION_FAILED:
                raise
            return None

    def _script(
        self,
        script: str,
        *arguments: str,
        style: tuple[str, ...] = (),
        timeout: float | None = None,
    ) -> str:
        lines = ("on run argv", *script.splitlines(), "end run") if arguments else (script,)
        source = (word for line in lines for word in ("-e", line))
        printed = run(self.cancel, "osascript", *style, *source, *arguments, timeout=timeout)
        return printed.decode(errors="replace").strip()
