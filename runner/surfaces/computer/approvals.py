"""Asks the user to approve actions, and remembers the answers."""

import os
import sys
import termios
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import Literal

import anyio
from pydantic import TypeAdapter, ValidationError

from runner.errors import UsageError
from runner.paths import state_dir
from runner.surfaces.computer.backend import ActionRefused
from runner.text import printable

Policy = Literal["ask", "saved", "all", "none"]
Answer = Literal["once", "run", "always", "deny"]
Ask = Callable[[str], Awaitable[Answer]]

_ANSWERS: dict[str, Answer] = {
    **dict.fromkeys(("o", "once", "y", "yes"), "once"),
    **dict.fromkeys(("r", "run"), "run"),
    **dict.fromkeys(("a", "always"), "always"),
    **dict.fromkeys(("", "d", "deny", "n", "no"), "deny"),
}
_GRANTS = TypeAdapter(dict[str, list[str]])


class Approvals:
    """A run's approvals. A remembered answer covers one kind of action in one app."""

    def __init__(self, policy: Policy, ask: Ask | None = None) -> None:
        """`ask` is None where there is nobody to ask."""
        self._policy = policy
        self._ask = ask if policy == "ask" else None
        self._granted = _saved() if self._ask or policy == "saved" else {}
        self._one_question = anyio.Lock()

    async def require(self, app: str, action: str, description: str) -> bool:
        """Raise ActionRefused unless approved. Return whether the user had to be asked."""
        if self._policy == "all":
            return False
        async with self._one_question:
            if action in self._granted.get(app, ()):
                return False
            if self._ask is None:
                why = f"--approve is {self._policy}"
                if self._policy == "ask":
                    why = "there is no terminal to ask at, and no --approve"
                raise ActionRefused(
                    f"Denied: {action} in {app} needs the user's approval, and {why}."
                )
            answer = await self._ask(f"In {app}, the agent wants to {description}.")
            if answer == "deny":
                raise ActionRefused(f"Denied: the user did not allow this {action} in {app}.")
            if answer != "once":
                self._granted.setdefault(app, []).append(action)
            if answer == "always":
                _save(app, action)
            return True


def has_terminal() -> bool:
    return os.isatty(0) and os.isatty(2)


async def ask_at_terminal(question: str) -> Answer:
    # What was typed before the question is no answer to it, and may be the agent's own doing.
    termios.tcflush(0, termios.TCIFLUSH)
    print(f"\n{printable(question)}", file=sys.stderr)
    while True:
        print("Allow [o]nce, for this [r]un, [a]lways, or [d]eny? ", end="", file=sys.stderr)
        sys.stderr.flush()
        await anyio.wait_readable(0)
        if answer := _ANSWERS.get(os.read(0, 1024).decode(errors="replace").strip().lower()):
            return answer


def _file() -> Path:
    return state_dir() / "computer-approvals.json"


def _saved() -> dict[str, list[str]]:
    try:
        return _GRANTS.validate_json(_file().read_bytes())
    except FileNotFoundError:
        return {}
    except (OSError, ValidationError):
        raise UsageError(
            f'{_file()} cannot be read as {{"App": ["click", ...]}}.',
            fix="Correct it, or delete it to be asked afresh.",
        ) from None


def _save(app: str, action: str) -> None:
    grants, draft = _saved(), _file().with_suffix(f".{os.getpid()}")
    grants[app] = sorted({*grants.get(app, ()), action})
    draft.parent.mkdir(parents=True, exist_ok=True)
    draft.write_bytes(_GRANTS.dump_json(grants, indent=2) + b"\n")
    draft.replace(_file())
