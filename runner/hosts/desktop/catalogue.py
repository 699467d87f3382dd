"""The drivers and their options, described for `evalrun desktop --list` and `evalrun schema`."""

from collections.abc import Mapping
from typing import Any

from runner.hosts.desktop.config import CAPABILITIES, Block, DriverSettings, Identity
from runner.hosts.desktop.drivers import BUILTINS, DRIVERS, compose


def catalogue() -> dict[str, Any]:
    return {
        "drivers": [_driver(Identity.parse(name)) for name in DRIVERS],
        "builtins": [
            {"uses": uses, "provides": builtin.provides, "description": builtin.description}
            for uses, builtin in BUILTINS.items()
        ],
        "options": {
            field.alias: {"description": field.description, "default": field.default}
            for field in DriverSettings.model_fields.values()
        },
    }


def _driver(identity: Identity) -> dict[str, Any]:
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


def block_schema() -> dict[str, Any]:
    """Return the JSON Schema that the suite's schema holds under `$defs/externalHost`."""
    schema = Block.model_json_schema(ref_template="#/$defs/externalHost/$defs/{model}")
    schema["properties"]["driver"]["anyOf"][:0] = _choices(DRIVERS)
    uses = schema["$defs"]["Binding"]["properties"]["uses"]
    uses["anyOf"] = [*_choices(BUILTINS), {"pattern": "^(builtin|module):"}]
    return schema


def _choices(known: Mapping[str, Any]) -> list[dict[str, str]]:
    return [{"const": name, "description": each.description} for name, each in known.items()]
