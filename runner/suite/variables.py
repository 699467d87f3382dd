"""`${NAME}` and `${NAME:-default}` in a task's variables, which only --pass-env fills."""

import re
from collections.abc import Mapping

from runner.errors import FailureKind, TrialError

_REFERENCE = re.compile(r"\$\{(?P<name>[A-Za-z_]\w*)(?::-(?P<default>[^}]*))?\}")


def required_names(value: str) -> list[str]:
    """The host's variables that `value` names without a default."""
    return [found["name"] for found in _REFERENCE.finditer(value) if found["default"] is None]


def filled(env: Mapping[str, str], passed: Mapping[str, str]) -> dict[str, str]:
    """Fill each reference from `passed`. Raises TrialError for one that has no value."""
    names = dict.fromkeys(name for value in env.values() for name in required_names(value))
    if missing := [name for name in names if name not in passed]:
        raise TrialError(
            FailureKind.SETUP_FAILED,
            f"The task asks for {', '.join(missing)} from this machine's environment.",
            fix=f"If you trust it with that, add {' '.join(f'--pass-env {n}' for n in missing)}.",
        )

    def value_of(reference: re.Match[str]) -> str:
        return passed.get(reference["name"], reference["default"])

    return {name: _REFERENCE.sub(value_of, value) for name, value in env.items()}
