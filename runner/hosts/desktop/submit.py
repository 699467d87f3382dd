"""Getting the prompt into the app: the `control` and `input` capabilities.

A claude:// link names its surface. Cmd+1 and Cmd+2 choose one only in older apps, and a key for a
letter is another shortcut under a keyboard layout that is not Latin.
"""

from contextlib import suppress
from urllib.parse import quote

from runner.errors import FailureKind, TrialError
from runner.hosts.desktop.config import DriverSettings
from runner.hosts.desktop.mac import Key
from runner.hosts.desktop.turn import Turn
from runner.hosts.desktop.window import elements

MAX_LINK_PROMPT = 14_000
_NEW_PAGE = 3
"""A new conversation takes this many pauses to load."""
_MAX_PAUSES = 60
"""How many pauses the prompt has to appear in the message box. The app may still be starting."""
_MAX_PAUSES_UNREAD = 10
_SAMPLE = 40
_NOT_COPIED_AS_TEXT = ("{\\rtf", "%!PS")
_SHORTCUTS: dict[str, Key] = {"chat": "Cmd+1", "cowork": "Cmd+2"}


def show_surface(surface: str, turn: Turn, settings: DriverSettings) -> None:
    turn.surface = surface
    app = turn.mac(settings)
    app.bring_forward()
    if not turn.by_link:
        app.press(_SHORTCUTS[surface])
        turn.settle(settings)


def submit(turn: Turn, settings: DriverSettings) -> None:
    if not turn.by_link:
        _paste_in_current_tab(turn, settings)
    elif _link_length(turn.prompt) <= MAX_LINK_PROMPT:
        follow_link(turn, settings)
    else:
        _paste_after_a_link(turn, settings)


def follow_link(turn: Turn, settings: DriverSettings) -> None:
    if (length := _link_length(turn.prompt)) > MAX_LINK_PROMPT:
        raise _not_sent(
            f"The prompt has {length:,} characters, and the app cuts a link's at about "
            f"{MAX_LINK_PROMPT:,}.",
            fix="Shorten it, or drop --link to have it pasted.",
        )
    # Where the box cannot be read, the prompt is still nowhere but on the link's own surface.
    in_the_box = _open_conversation(turn.prompt, turn, settings)
    if in_the_box is False and not _in_window(_ending(turn), turn, settings):
        raise _link_failed(turn, settings)
    turn.mac(settings).press("Return")


def _paste_after_a_link(turn: Turn, settings: DriverSettings) -> None:
    """Open a link with the prompt's last line, to confirm the surface, then paste all of it."""
    _require_plain_text(turn.prompt)
    app, line = turn.mac(settings), turn.last_line[-MAX_LINK_PROMPT // 2 :]
    if not (_open_conversation(line, turn, settings) or _in_window(_ending(turn), turn, settings)):
        raise _link_failed(turn, settings)
    with app.clipboard_holding(turn.prompt):
        app.press("Cmd+A")
        app.press("Cmd+V")
        turn.settle(settings, _NEW_PAGE)
        # The app may show a long paste as an attachment, outside the box.
        opening = _letters(turn.prompt)[:_SAMPLE]
        if not (_holds(app.focused_text() or "", opening) or _in_window(opening, turn, settings)):
            raise _not_sent(
                "The prompt is too long for a link, and did not show once it was pasted.",
                fix="Switch to a Latin keyboard layout, or shorten it to "
                f"{MAX_LINK_PROMPT:,} characters.",
            )
    app.press("Return")


def _paste_in_current_tab(turn: Turn, settings: DriverSettings) -> None:
    _require_plain_text(turn.prompt)
    app = turn.mac(settings)
    app.bring_forward()
    if settings.create_new_conversation:
        app.press("Cmd+N")
        turn.settle(settings, _NEW_PAGE)
    with app.clipboard_holding(turn.prompt):
        app.press("Cmd+V")
        turn.settle(settings)
        app.press("Return")
        turn.settle(settings)  # A busy app reads the clipboard some time after the key.


def _open_conversation(text: str, turn: Turn, settings: DriverSettings) -> bool | None:
    """Open a new conversation with `text`, which ends as the prompt does, in its message box.

    Returns whether the box with the focus then holds it, or None if macOS does not say.
    """
    app, page = turn.mac(settings), "cowork" if turn.surface == "cowork" else "claude.ai"
    app.open_link(f"claude://{page}/new?q={quote(text, safe='', errors='replace')}")
    turn.settle(settings, _NEW_PAGE)
    app.bring_forward()
    app.expose_page()
    was_read = False
    for pauses in range(_MAX_PAUSES):
        if (shown := app.focused_text()) is not None:
            if _holds(shown, _ending(turn)):
                return True
            was_read = True
        elif not was_read and pauses == _MAX_PAUSES_UNREAD:
            return None
        turn.settle(settings)
    return False


def _in_window(sample: str, turn: Turn, settings: DriverSettings) -> bool:
    with suppress(TrialError):
        window = elements(turn.mac(settings).window_contents(turn.timeout))
        return _holds("".join(element.name for element in window), sample)
    return False


def _ending(turn: Turn) -> str:
    return turn.marker or _letters(turn.last_line)[-_SAMPLE:]


def _holds(shown: str, sample: str) -> bool:
    return sample in shown or sample in _letters(shown)


def _letters(text: str) -> str:
    """Keep only letters, which survive however the app renders spaces, lists and Markdown."""
    return "".join(filter(str.isalpha, text))


def _link_length(prompt: str) -> int:
    return len(prompt.encode("utf-16-le", errors="replace")) // 2  # As JavaScript counts.


def _require_plain_text(prompt: str) -> None:
    if prompt.startswith(_NOT_COPIED_AS_TEXT):
        raise _not_sent(
            "The prompt starts like an RTF or PostScript file, which pbcopy does not copy as text.",
            fix="Put a sentence before it.",
        )


def _link_failed(turn: Turn, settings: DriverSettings) -> TrialError:
    return _not_sent(
        f"The link's text was not seen in {settings.app_name}'s message box, so "
        f"{turn.surface.title()} could not be confirmed and nothing was sent.",
        fix="Close any dialog in the app, or raise `options.settleDelayMs`. "
        "For an app that is too old for claude:// links, pass --paste.",
    )


def _not_sent(message: str, *, fix: str) -> TrialError:
    return TrialError(FailureKind.SUBMISSION_FAILED, message, fix=fix)
