"""Whether `evalrun browser` can work here."""

from pathlib import Path

import anyio

from runner.errors import EvalrunError
from runner.health import Diagnosis
from runner.surfaces.webmcp.finding import find_chromium, require_playwright

_NAME = "Chromium"
_LIMIT_S = 60


def examine() -> list[Diagnosis]:
    """Return diagnoses, at worst warnings, since every other command works without a browser."""
    try:
        require_playwright()
        path = find_chromium()
    except EvalrunError as error:
        detail = f"{error.message} `evalrun browser` needs it."
        return [Diagnosis(_NAME, "absent", detail, error.fix)]
    try:
        version = anyio.run(_version, path)
    except EvalrunError as error:
        return [Diagnosis.of(_NAME, error, "warning")]
    except TimeoutError:
        return [Diagnosis(_NAME, "warning", f"{path} did not open a page in {_LIMIT_S} s.")]
    return [Diagnosis(_NAME, "ok", f"{version} at {path}, with WebMCP.")]


async def _version(path: Path) -> str:
    from runner.surfaces.webmcp.chromium import open_chromium

    with anyio.fail_after(_LIMIT_S):
        async with open_chromium(path, lambda _: None, loopback_only=True) as chromium:
            return (await chromium.running()).version
