"""Composing a driver from its built-in bindings and a suite's own. Nothing is imported or run."""

import re
from dataclasses import dataclass
from typing import Any

from runner.hosts.desktop.builtin import (
    BUILTINS,
    CHAT_SURFACE,
    COWORK_SURFACE,
    DRIVERS,
    LINK,
    KnownDriver,
)
from runner.hosts.desktop.config import (
    CAPABILITIES,
    Binding,
    Block,
    Capability,
    DriverSettings,
    Identity,
)

MODULE = re.compile(r"module:(?P<file>[^\x00]+\.py)#(?P<name>[A-Za-z_]\w*)")


@dataclass(frozen=True)
class Bound:
    """One binding, in its place in the driver."""

    uses: str
    provides: frozenset[Capability]
    settings: dict[str, Any]
    """As a suite spells them: its `options`, overlaid with the binding's `with`."""


def compose(block: Block) -> list[Bound]:
    """In the order in which they run. One that is bound again straight after runs once.

    The driver's own binding gives way to any of the suite's that `provides` its capability.
    """
    known = known_driver(block.driver)
    written = [binding for bindings in block.capabilities.values() for binding in bindings]
    displaced = {capability for binding in written for capability in binding.provides}
    steps: list[Bound] = []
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
            steps.append(Bound(uses, frozenset(provides), settings))
    return steps


def opens_by_link(block: Block) -> bool:
    """Whether a link opens the conversation: in Claude, unless the suite does that itself."""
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
