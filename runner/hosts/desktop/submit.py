"""Getting the prompt into the app: the `control` and `input` capabilities."""

from urllib.parse import quote

from runner.errors import FailureKind, TrialError
from runner.hosts.desktop import programs
from runner.hosts.desktop.config import Settings
from runner.hosts.desktop.mac import Key
from runner.hosts.desktop.turn import Turn

LONGEST_LINK_PROMPT = 14_000
_NEW_PAGE = 3
"""A new conversation takes this many pauses to load."""
_NOT_COPIED_AS_TEXT = ("{\\rtf", "%!PS")


def require_macos(turn: Turn, settings: Settings) -> None:
    programs.require_macos()


def show_surface(key: Key, turn: Turn, settings: Settings) -> None:
    app = turn.mac(settings)
    app.bring_forward()
    app.press(key)
    turn.settle(settings)


def paste(turn: Turn, settings: Settings) -> None:
    if turn.prompt.startswith(_NOT_COPIED_AS_TEXT):
        raise TrialError(
            FailureKind.SUBMISSION_FAILED,
            "The prompt starts like an RTF or PostScript file, which pbcopy does not copy as text.",
            fix="Put a sentence before it, or pass --link.",
        )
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


def follow_link(turn: Turn, settings: Settings) -> None:
    """The link opens a new conversation with the prompt filled in, and does not send it."""
    length = len(turn.prompt.encode("utf-16-le", errors="replace")) // 2  # As JavaScript counts.
    if length > LONGEST_LINK_PROMPT:
        raise TrialError(
            FailureKind.SUBMISSION_FAILED,
            f"The prompt has {length:,} characters, and the app cuts a link's at about "
            f"{LONGEST_LINK_PROMPT:,}.",
            fix="Shorten it, or have it pasted.",
        )
    page = "cowork" if turn.surface == "cowork" else "claude.ai"
    app = turn.mac(settings)
    app.open_link(f"claude://{page}/new?q={quote(turn.prompt, safe='', errors='replace')}")
    turn.settle(settings, _NEW_PAGE)
    app.bring_forward()
    app.press("Return")
