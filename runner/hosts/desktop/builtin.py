"""The capabilities and drivers that come with evalrun."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from runner.hosts.desktop import chat, cowork, submit
from runner.hosts.desktop.config import Capability, DriverSettings
from runner.hosts.desktop.turn import Turn

Action = Callable[[Turn, DriverSettings], None]


@dataclass(frozen=True)
class Builtin:
    description: str
    provides: tuple[Capability, ...]
    run: Action
    prepare: Action | None = None
    """Runs before any capability has."""


MACOS = "builtin:platform.macos"
COWORK_SURFACE = "builtin:anthropic.claude.activateCoworkSurface"
CHAT_SURFACE = "builtin:anthropic.claude.activateChatSurface"
SUBMIT = "builtin:desktop.macos.accessibilitySubmit"
LINK = "builtin:anthropic.claude.linkSubmit"
SESSION = "builtin:anthropic.claude.localAgentTrace"
NORMALIZE = "builtin:anthropic.claude.localAgentNormalize"
SCREEN = "builtin:anthropic.claude.accessibilityTrace"

BUILTINS = {
    MACOS: Builtin("Refuses any system but macOS.", ("control",), submit.require_macos),
    COWORK_SURFACE: Builtin(
        "Brings the app forward for Cowork. Where no link follows, it presses Cmd+2.",
        ("control",),
        partial(submit.show_surface, "cowork"),
    ),
    CHAT_SURFACE: Builtin(
        "Brings the app forward for Chat. Where no link follows, it presses Cmd+1.",
        ("control",),
        partial(submit.show_surface, "chat"),
    ),
    SUBMIT: Builtin(
        "Sends the prompt by a claude:// link, or pastes it if it is too long or `paste` is set.",
        ("input",),
        submit.submit,
    ),
    LINK: Builtin(
        "Sends the prompt by a claude:// link, and never pastes it.", ("input",), submit.follow_link
    ),
    SESSION: Builtin(
        "Finds the trial's Cowork session on disk and waits for its result.",
        ("completion", "trace"),
        cowork.wait_for_session,
        prepare=cowork.remember_sessions,
    ),
    NORMALIZE: Builtin(
        "Reads a Cowork session's files into a trace.",
        ("normalize",),
        lambda turn, _: turn.read_session(),
    ),
    SCREEN: Builtin(
        "Reads the answer off the window once the app has finished.",
        ("completion", "trace", "normalize"),
        chat.wait_for_answer,
    ),
}


@dataclass(frozen=True)
class KnownDriver:
    description: str
    uses: dict[Capability, tuple[str, ...]]


DRIVERS = {
    "anthropic.claude.cowork.desktop-app.macos": KnownDriver(
        "Cowork. Its local session gives the answer, tools, skills, usage, cost and output files.",
        {
            "control": (MACOS, COWORK_SURFACE),
            "input": (SUBMIT,),
            "completion": (SESSION,),
            "normalize": (NORMALIZE,),
        },
    ),
    "anthropic.claude.chat.desktop-app.macos": KnownDriver(
        "Chat. The window gives only the answer, so checks on tools and skills are not measured.",
        {"control": (MACOS, CHAT_SURFACE), "input": (SUBMIT,), "completion": (SCREEN,)},
    ),
}
