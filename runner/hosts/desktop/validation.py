"""Validates a suite's `externalHost` blocks, without importing or running anything."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from pydantic import ValidationError

from runner.errors import Problem
from runner.hosts.desktop.config import (
    CAPABILITIES,
    Binding,
    Block,
    Correlation,
    DriverSettings,
    Identity,
)
from runner.hosts.desktop.drivers import BUILTINS, DRIVERS, MODULE, compose, known_driver
from runner.record import Record
from runner.suite.model import Suite
from runner.suite.read.vocabulary import did_you_mean

_SEE_LIST = "See `evalrun desktop --list`."
Place = tuple[str | int, ...]


@dataclass(frozen=True)
class ConfigFault:
    place: Place
    """Within the `externalHost` block."""
    message: str


def faults(written: Mapping[str, Any]) -> list[ConfigFault]:
    """Return a block's errors. One with no driver may use `--driver`, so lacks no capability."""
    try:
        block = Block.model_validate(written)
    except ValidationError as error:
        found = [ConfigFault(each["loc"], _reworded(each)) for each in error.errors()]
    else:
        found = [*_in_bindings(block)] or [*_in_driver(block)]
    return [ConfigFault(_as_placed(written, fault.place), fault.message) for fault in found]


def _reworded(error: Mapping[str, Any]) -> str:
    match error["type"]:
        case "extra_forbidden":
            keys = _keys_of(Block, Binding, Correlation, Identity)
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


def _keys_of(*models: type[Record]) -> list[str]:
    return [field.alias or "" for model in models for field in model.model_fields.values()]


def _as_placed(value: Any, place: Place) -> Place:
    """Map an error's location to the file, where a lone binding has no list index."""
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


def _in_bindings(block: Block) -> Iterator[ConfigFault]:
    has_module = False
    for capability, bindings in block.capabilities.items():
        for index, binding in enumerate(bindings):
            place: Place = ("capabilities", capability, index)
            uses = binding.uses
            if MODULE.fullmatch(uses):
                has_module = True
            elif uses not in BUILTINS:
                close = "" if uses.startswith("module:") else did_you_mean(uses, list(BUILTINS))
                message = f"{uses!r} is neither built in nor module:FILE.py#FUNCTION."
                yield ConfigFault((*place, "uses"), f"{message} {close or _SEE_LIST}")
            elif lacks := {capability, *binding.provides} - set(BUILTINS[uses].provides):
                message = f"{uses} does not provide {' or '.join(sorted(lacks))}. {_SEE_LIST}"
                yield ConfigFault((*place, "uses"), message)
            else:
                yield from _unread(binding.settings, (*place, "with"))
    if not has_module:
        yield from _unread(block.options, ("options",))


def _unread(settings: DriverSettings, place: Place) -> Iterator[ConfigFault]:
    for key in settings.model_extra or ():
        close = did_you_mean(key, _keys_of(DriverSettings))
        yield ConfigFault((*place, key), f"no built-in capability reads this. {close or _SEE_LIST}")


def _in_driver(block: Block) -> Iterator[ConfigFault]:
    if block.driver is None:
        return
    provided = {capability for step in compose(block) for capability in step.provides}
    missing = ", ".join(capability for capability in CAPABILITIES if capability not in provided)
    if missing and not (block.capabilities or known_driver(block.driver)):
        message = f"there is no driver {block.driver}. Use {' or '.join(DRIVERS)}"
        yield ConfigFault(("driver",), f"{message}, or bind all five `capabilities`")
    elif missing:
        message = f"nothing provides {missing}. Bind that, or list it in a binding's `provides`"
        yield ConfigFault(("capabilities",), message)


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
