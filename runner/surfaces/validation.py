"""Checking a call's arguments against its tool's schema."""

from itertools import islice
from typing import Any

from jsonschema import Draft202012Validator, SchemaError
from jsonschema.validators import validator_for
from referencing import Registry
from referencing.exceptions import Unresolvable

from runner.surfaces.base import Tool
from runner.text import one_line


def argument_error(tool: Tool, arguments: dict[str, Any]) -> str | None:
    """Return the error to show the model, or None. An invalid schema accepts any arguments."""
    try:
        kind = validator_for(tool.schema, default=Draft202012Validator)
        kind.check_schema(tool.schema)
        # An empty registry, so that a `$ref` is never fetched.
        errors = list(islice(kind(tool.schema, registry=Registry()).iter_errors(arguments), 5))
    except (SchemaError, Unresolvable, RecursionError, TypeError, AttributeError):
        return None
    faults = [
        ": ".join(filter(None, (".".join(map(str, error.path)), one_line(error.message, 300))))
        for error in errors
    ]
    return f"Invalid arguments for {tool.name}: {'; '.join(faults)}." if faults else None
