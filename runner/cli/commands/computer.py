from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from runner.cli import output
from runner.cli.flags.options import (
    JudgeFlags,
    LoopFlags,
    RunFlags,
    SkillPath,
    SuiteName,
    flag,
    flattened,
)

DESKTOP = "Desktop"

app = typer.Typer(help="Let a model work in desktop apps.", no_args_is_help=True)


class BackendChoice(StrEnum):
    CUA = "cua"
    NOOP = "noop"


class Approve(StrEnum):
    ASK = "ask"
    SAVED = "saved"
    ALL = "all"
    NONE = "none"


@dataclass(frozen=True)
class DesktopFlags:
    approve: Annotated[
        Approve, flag(DESKTOP, "How clicks and keys are approved. ask needs a terminal.")
    ] = Approve.ASK
    foreground: Annotated[
        bool | None,
        flag(DESKTOP, "Take the pointer and focus if needed. Default: only on a virtual desktop."),
    ] = None
    backend: Annotated[BackendChoice, flag(DESKTOP, "noop only records actions.")] = (
        BackendChoice.CUA
    )
    driver: Annotated[
        Path | None, flag(DESKTOP, "The cua-driver to run. Default: the pinned one.")
    ] = None


@app.command()
@flattened
def run(
    *,
    suite: SuiteName,
    skill: SkillPath = None,
    virtual: Annotated[
        bool, flag(DESKTOP, "Linux: give each trial a desktop of its own.", "--virtual")
    ] = False,
    allow_scripts: Annotated[
        bool, flag(DESKTOP, "Run the suite's scripts as your user.", "--allow-scripts")
    ] = False,
    desktop: DesktopFlags,
    flags: RunFlags,
    loop: LoopFlags,
    judging: JudgeFlags,
) -> None:
    """Run a suite in desktop apps: on this desktop one trial at a time, or on virtual ones.

    Example: evalrun computer run --suite evals.yaml --virtual --allow-scripts --approve all
    """
    from runner.cli.flags.requests import make_request
    from runner.cli.running import Terminal, run_command
    from runner.hosts.tool_loop.computer_options import ComputerOptions

    host = ComputerOptions(
        backend=desktop.backend.value,
        driver=desktop.driver and desktop.driver.absolute(),
        virtual=virtual,
        foreground=desktop.foreground,
        approve=desktop.approve.value,
        allow_scripts=allow_scripts,
        **loop.for_host(),
    )
    request = make_request(suite, skill, flags, judging, **loop.for_request())
    run_command(request, host, flags, Terminal(asks_questions=host.asks_questions))


@app.command()
@flattened
def serve(
    *,
    only: Annotated[
        list[str] | None, flag(DESKTOP, "Allow only this app. Repeatable.", "--app", metavar="NAME")
    ] = None,
    desktop: DesktopFlags,
) -> None:
    """Offer the guarded computer_use tool as an MCP server, on standard input and output.

    Example: evalrun computer serve --app TextEdit --approve all
    """
    import anyio

    from runner.surfaces.computer.approvals import Approvals
    from runner.surfaces.computer.desktops import real_desktop
    from runner.surfaces.computer.factory import driver_for, open_backend
    from runner.surfaces.computer.permissions import require_permissions

    driver, apps = driver_for(desktop.backend.value, desktop.driver), only or ()
    env = real_desktop() if driver else {}
    if driver:
        require_permissions()
    if desktop.approve is Approve.ASK:
        output.warn("A server cannot ask, so every click and key will be denied. See --approve.")

    async def offer() -> None:
        from runner.surfaces.computer.server import serve
        from runner.surfaces.computer.surface import Computer

        approvals, foreground = Approvals(desktop.approve.value), bool(desktop.foreground)
        async with open_backend(driver, env, apps) as backend:
            await serve(Computer(backend, approvals, apps=apps, foreground=foreground))

    anyio.run(offer)
