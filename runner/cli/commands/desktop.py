from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import typer

from runner.cli import output
from runner.cli.flags.options import JudgeFlags, RunFlags, flag, flattened
from runner.errors import UsageError

_APP = "The app"
_HIDDEN = typer.Option(hidden=True)


@dataclass(frozen=True)
class _Flags(RunFlags):
    """RunFlags with the unsupported flags hidden. They are parsed so that an error can say why."""

    project: Annotated[Path | None, _HIDDEN] = None
    model: Annotated[list[str] | None, _HIDDEN] = None
    max_turns: Annotated[int | None, _HIDDEN] = None
    skill: Annotated[str | None, _HIDDEN] = None
    against: Annotated[str | None, _HIDDEN] = None
    alongside: Annotated[str | None, _HIDDEN] = None
    baseline: Annotated[bool, _HIDDEN] = False


@flattened
def desktop(
    *,
    suite: Annotated[
        str | None, flag(None, "A suite file or folder, a skill folder, or a name.", metavar="X")
    ] = None,
    list_drivers: Annotated[
        bool, flag(None, "Describe the drivers and their options, and stop.", "--list")
    ] = False,
    driver: Annotated[
        str | None,
        flag(_APP, "cowork, chat or a driver's id. Default: each case's own.", metavar="ID"),
    ] = None,
    link: Annotated[
        bool,
        flag(_APP, "Use only a claude:// link, and refuse a prompt too long for one.", "--link"),
    ] = False,
    paste: Annotated[
        bool, flag(_APP, "For older apps: switch tabs by shortcut, and paste.", "--paste")
    ] = False,
    data_dir: Annotated[
        Path | None, flag(_APP, "Where Cowork keeps its sessions.", metavar="DIR", file_okay=False)
    ] = None,
    allow_scripts: Annotated[
        bool, flag(_APP, "Run the suite's `module:` code as your user.", "--allow-scripts")
    ] = False,
    flags: _Flags,
    judge: JudgeFlags,
) -> None:
    """Run a suite through Claude Desktop on this Mac, with the skills installed in the app.

    It takes over the keyboard, and nothing is isolated.

    Example: evalrun desktop --suite evals.yaml --driver cowork
    """
    if list_drivers:
        _list_drivers(flags.as_json)
        return
    staging = ("skill", "baseline", "against", "alongside")
    if refused := [f"--{name}" for name in staging if getattr(flags, name)]:
        raise UsageError(
            f"The desktop host cannot take {' or '.join(refused)}: it cannot stage a skill or run "
            "a baseline, and uses the skills that are installed in the app.",
            fix="Install the skill in Claude Desktop and drop that, or use `evalrun run`.",
        )
    if link and paste:
        raise UsageError("--link and --paste exclude each other.", fix="Drop one of them.")
    if suite is None:
        raise UsageError("There is no suite to run.", fix="Pass --suite X, or --list.")

    from runner.cli.flags.requests import make_request
    from runner.cli.running import run_command
    from runner.engine.planning.plan import make_plan
    from runner.hosts.desktop.factory import blocks_for
    from runner.hosts.desktop.options import DesktopOptions

    if flags.project:
        output.warn("The app is given none of --project's files.")
    if flags.jobs not in ("auto", "1"):
        output.warn("There is one keyboard, so trials run one at a time whatever --jobs says.")
    host = DesktopOptions(
        driver=driver,
        link=link,
        paste=paste,
        data_dir=data_dir and data_dir.absolute(),
        allow_scripts=allow_scripts,
    )
    request = make_request(suite, None, flags, judge)
    if flags.dry_run:
        with make_plan(request, host) as plan:
            blocks_for(host, plan.suite)
    run_command(request, host, flags)


def _list_drivers(as_json: bool) -> None:
    from runner.hosts.desktop.catalogue import catalogue

    known = catalogue()
    if as_json:
        output.print_json(known)
        return
    for driver in known["drivers"]:
        output.say(f"{driver['id']} (--driver {driver['identity']['surface']})", "bold")
        output.say(f"  {driver['description']}")
        for capability, uses in driver["capabilities"].items():
            output.say(f"  {capability:11} {', '.join(uses)}")
        output.say("")
    output.say("Built-in capabilities", "bold")
    for builtin in known["builtins"]:
        output.say(f"  {builtin['uses']} ({', '.join(builtin['provides'])})")
        output.say(f"      {builtin['description']}")
    output.say("\nOptions, under `externalHost.options` or a binding's `with`", "bold")
    for name, option in known["options"].items():
        output.say(f"  {name:22} {option['description']} Default: {option['default']}")
