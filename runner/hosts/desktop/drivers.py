"""The built-in capabilities and drivers, and how a suite's bindings are composed with them."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from runner.hosts.desktop import chat, cowork, submit
from runner.hosts.desktop.config import (
    CAPABILITIES,
    Binding,
    Block,
    Capability,
    DriverSettings,
    Identity,
)
from runner.hosts.desktop.programs import require_macos
from runner.hosts.desktop.turn import Turn

Action = Callable[[Turn, DriverSettings], None]
MODULE = re.compile(r"module:(?P<file>[^\x00]+\.py)#(?P<name>[A-Za-z_]\w*)")


@dataclass(frozen=True)
class Builtin:
    """A built-in implementation of one or more capabilities."""

    description: str
    provides: tuple[Capability, ...]
    run: Action
    prepare: Action | None = None
    """Runs before the first capability does."""


MACOS = "builtin:platform.macos"
COWORK_SURFACE = "builtin:anthropic.claude.activateCoworkSurface"
CHAT_SURFACE = "builtin:anthropic.claude.activateChatSurface"
SUBMIT = "builtin:desktop.macos.accessibilitySubmit"
LINK = "builtin:anthropic.claude.linkSubmit"
SESSION = "builtin:anthropic.claude.localAgentTrace"
NORMALIZE = "builtin:anthropic.claude.localAgentNormalize"
SCREEN = "builtin:anthropic.claude.accessibilityTrace"

BUILTINS = {
    MACOS: Builtin("Refuses any system but macOS.", ("control",), lambda *_: require_macos()),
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
    """A built-in driver: the default bindings of each capability."""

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


@dataclass(frozen=True)
class DriverStep:
    """One step of a composed driver."""

    uses: str
    provides: frozenset[Capability]
    settings: dict[str, Any]
    """The block's `options` overlaid with the binding's `with`, in the suite's spelling."""


def compose(block: Block) -> list[DriverStep]:
    """Return the driver's steps in order, merging adjacent duplicates. Imports and runs nothing.

    A suite's binding that `provides` a capability replaces the driver's default for it.
    """
    known = known_driver(block.driver)
    written = [binding for bindings in block.capabilities.values() for binding in bindings]
    displaced = {capability for binding in written for capability in binding.provides}
    steps: list[DriverStep] = []
    for capability in CAPABILITIES:
        defaults = known.uses.get(capability, ()) if known and capability not in displaced else ()
        own = tuple(Binding(uses=uses) for uses in defaults)
        for binding in block.capabilities.get(capability, own):
            uses = binding.uses
            provides = {capability, *binding.provides}
            provides.update(BUILTINS[uses].provides if uses in BUILTINS else ())
            settings = _as_written(block.options) | _as_written(binding.settings)
            if steps and (steps[-1].uses, steps[-1].settings) == (uses, settings):
                provides |= steps.pop().provides
            steps.append(DriverStep(uses, frozenset(provides), settings))
    return steps


def opens_by_link(block: Block) -> bool:
    """Whether a claude:// link opens the conversation, rather than keys or the suite's code."""
    steps = [step for step in compose(block) if step.provides & {"control", "input"}]
    uses = {step.uses for step in steps}
    if LINK in uses:
        return True
    is_claude = bool(known_driver(block.driver) or uses & {COWORK_SURFACE, CHAT_SURFACE})
    settings = [DriverSettings.model_validate(step.settings) for step in steps]
    wants_keys = any(each.paste or not each.create_new_conversation for each in settings)
    return is_claude and uses <= BUILTINS.keys() and not wants_keys


def known_driver(driver: Identity | None) -> KnownDriver | None:
    return DRIVERS.get(str(driver.replace(channel=None))) if driver else None


def _as_written(settings: DriverSettings) -> dict[str, Any]:
    return settings.model_dump(by_alias=True, exclude_unset=True)
