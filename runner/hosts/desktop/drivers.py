"""Composing a driver from its built-in bindings and a suite's own. Nothing is imported or run."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from pydantic import ValidationError

from runner.errors import Problem
from runner.hosts.desktop.builtin import BUILTINS, DRIVERS, OTHER_NAMES, KnownDriver
from runner.hosts.desktop.config import (
    CAPABILITIES,
    Binding,
    Block,
    Capability,
    Correlation,
    Identity,
    Settings,
)
from runner.suite.model import Suite
from runner.suite.read.vocabulary import did_you_mean

MODULE = re.compile(r"module:(?P<file>[^\x00]+\.py)#(?P<name>[A-Za-z_]\w*)")
_SEE_LIST = "See `evalrun desktop --list`."
Place = tuple[str | int, ...]


@dataclass(frozen=True)
class Fault:
    place: Place
    """Within the `externalHost` block."""
    message: str


@dataclass(frozen=True)
class Bound:
    """One binding, in its place in the driver."""

    uses: str
    provides: frozenset[Capability]
    settings: dict[str, Any]
    """As a suite spells them: its `options`, overlaid with the binding's `with`."""


def compose(block: Block) -> list[Bound]:
    """In the order in which they run. One that is bound again straight after runs once."""
    known = _known(block.driver)
    steps: list[Bound] = []
    for capability in CAPABILITIES:
        own = tuple(Binding(uses=uses) for uses in known.uses.get(capability, ())) if known else ()
        for binding in block.capabilities.get(capability, own):
            uses = OTHER_NAMES.get(binding.uses, binding.uses)
            provides = {capability, *binding.provides, *_provided_by(uses)}
            settings = _as_written(block.options) | _as_written(binding.settings)
            if steps and (steps[-1].uses, steps[-1].settings) == (uses, settings):
                provides |= steps.pop().provides
            steps.append(Bound(uses, frozenset(provides), settings))
    return steps


def _known(driver: Identity | None) -> KnownDriver | None:
    return DRIVERS.get(str(driver.replace(channel=None))) if driver else None


def _provided_by(uses: str) -> tuple[Capability, ...]:
    return BUILTINS[uses].provides if uses in BUILTINS else ()


def _as_written(settings: Settings) -> dict[str, Any]:
    return settings.model_dump(by_alias=True, exclude_unset=True)


def faults(written: Mapping[str, Any]) -> list[Fault]:
    """A block may leave its driver to `--driver`, and is then not known to lack a capability."""
    try:
        block = Block.model_validate(written)
    except ValidationError as error:
        found = [Fault(each["loc"], _reworded(each)) for each in error.errors()]
    else:
        found = [*_in_bindings(block)] or [*_in_driver(block)]
    return [Fault(_as_placed(written, fault.place), fault.message) for fault in found]


def _reworded(error: Mapping[str, Any]) -> str:
    match error["type"]:
        case "extra_forbidden":
            models = (Block, Binding, Correlation, Identity)
            keys = [field.alias or "" for model in models for field in model.model_fields.values()]
            return f"is not a key here. {did_you_mean(str(error['loc'][-1]), keys) or _SEE_LIST}"
        case "value_error":
            return f"{error['ctx']['error']}. {_SEE_LIST}"
        case "model_type" | "dict_type":
            return "must be a mapping"
        case "missing":
            return "is missing"
        case "string_pattern_mismatch":
            return f"cannot be {error['input']!r}"
    return str(error["msg"]).replace("Input should", "must").replace("valid tuple", "list")


def _as_placed(value: Any, place: Place) -> Place:
    """A lone binding is read as a list of one, whose index is not in the file."""
    kept = []
    for step in place:
        if isinstance(step, int) and isinstance(value, list):
            value = value[step]
        elif isinstance(step, int) or step == "[key]":
            continue
        else:
            value = value.get(step) if isinstance(value, Mapping) else None
        kept.append(step)
    return tuple(kept)


def _in_bindings(block: Block) -> Iterator[Fault]:
    has_module = False
    for capability, bindings in block.capabilities.items():
        for index, binding in enumerate(bindings):
            place: Place = ("capabilities", capability, index)
            uses = OTHER_NAMES.get(binding.uses, binding.uses)
            if MODULE.fullmatch(uses):
                has_module = True
            elif uses not in BUILTINS:
                close = "" if uses.startswith("module:") else did_you_mean(uses, list(BUILTINS))
                message = f"{uses!r} is neither built in nor module:FILE.py#FUNCTION."
                yield Fault((*place, "uses"), f"{message} {close or _SEE_LIST}")
            elif lacks := {capability, *binding.provides} - set(_provided_by(uses)):
                message = f"{uses} does not provide {' or '.join(sorted(lacks))}. {_SEE_LIST}"
                yield Fault((*place, "uses"), message)
            else:
                yield from _unread(binding.settings, (*place, "with"))
    if not has_module:
        yield from _unread(block.options, ("options",))


def _unread(settings: Settings, place: Place) -> Iterator[Fault]:
    for key in settings.model_extra or ():
        close = did_you_mean(key, list(_options()))
        yield Fault((*place, key), f"no built-in capability reads this. {close or _SEE_LIST}")


def _in_driver(block: Block) -> Iterator[Fault]:
    if block.driver is None:
        return
    provided = {capability for step in compose(block) for capability in step.provides}
    missing = ", ".join(capability for capability in CAPABILITIES if capability not in provided)
    if missing and not (block.capabilities or _known(block.driver)):
        message = f"there is no driver {block.driver}. Use {' or '.join(DRIVERS)}"
        yield Fault(("driver",), f"{message}, or bind all five `capabilities`")
    elif missing:
        message = f"nothing provides {missing}. Bind that, or list it in a binding's `provides`"
        yield Fault(("capabilities",), message)


def problems(suite: Suite) -> list[Problem]:
    """Every fault in the suite's `externalHost` blocks."""
    return [
        Problem(suite.path, fault.message, field=f"case {case.id}: {_spelled(fault.place)}")
        for case in suite.cases
        if case.external_host
        for fault in faults(case.external_host)
    ]


def _spelled(place: Place) -> str:
    steps = (f"[{step}]" if isinstance(step, int) else f".{step}" for step in place)
    return "externalHost" + "".join(steps)


def _options() -> dict[str, dict[str, Any]]:
    return {
        field.alias or name: {"description": field.description, "default": field.default}
        for name, field in Settings.model_fields.items()
    }


def catalogue() -> dict[str, Any]:
    """What `evalrun desktop --list --json` prints."""

    def described(identity: Identity) -> dict[str, Any]:
        steps = compose(Block(driver=identity))
        return {
            "id": str(identity),
            "identity": identity.model_dump(exclude_none=True),
            "description": DRIVERS[str(identity)].description,
            "capabilities": {
                capability: [step.uses for step in steps if capability in step.provides]
                for capability in CAPABILITIES
            },
        }

    return {
        "drivers": [described(Identity.parse(name)) for name in DRIVERS],
        "builtins": [
            {"uses": uses, "provides": builtin.provides, "description": builtin.description}
            for uses, builtin in BUILTINS.items()
        ],
        "options": _options(),
    }
