import sys
from collections.abc import Iterator
from dataclasses import asdict, replace
from importlib import import_module
from pathlib import Path
from textwrap import TextWrapper
from typing import Annotated

import typer

from runner.cli import output
from runner.cli.flags.options import AsJson, Out, flag
from runner.errors import EvalrunError, Exit
from runner.health import Diagnosis
from runner.text import counted, printable

_OPTIONAL_PARTS = ("surfaces.webmcp", "surfaces.computer")
_STATE_WIDTH = 9
_STYLES = {"ok": "green", "warning": "yellow", "problem": "bold red", "absent": "dim"}


def doctor(
    claude: Annotated[Path | None, flag(None, "Check this Claude Code for local runs.")] = None,
    cloud: Annotated[bool, flag(None, "Check Bedrock or Vertex settings.", "--cloud")] = False,
    live: Annotated[
        bool, flag(None, "Also make one small, paid request on each route to the model.", "--live")
    ] = False,
    model: Annotated[str, flag(None, "The model that --live asks.")] = "haiku",
    desktop: Annotated[
        bool, flag(None, "Also check Claude Desktop's permissions. macOS may ask.", "--desktop")
    ] = False,
    out: Out = None,
    as_json: AsJson = False,
) -> None:
    """Check what a run needs, and say how to fix what is missing.

    Nothing is spent without --live. Exits 3 where something would stop a run.

    Example: evalrun doctor
    """
    findings = list(_examine(claude, cloud, out, desktop))
    if live:
        findings += _try_routes(findings, model, claude, cloud)
    problems = sum(finding.state == "problem" for finding in findings)
    if as_json:
        output.print_json({"ok": not problems, "findings": list(map(asdict, findings))})
    else:
        _print(findings)
        verdict = f"{counted(problems, 'problem')} to fix." if problems else "Ready to run."
        output.say(f"\n{verdict}", "bold")
    raise typer.Exit(Exit.NOT_MEASURED if problems else Exit.PASSED)


def _examine(
    claude: Path | None, cloud: bool, out: Path | None, desktop: bool
) -> Iterator[Diagnosis]:
    from runner.auth import health as access
    from runner.hosts.agents.claude_code import health as claude_code
    from runner.hosts.desktop import health as claude_desktop
    from runner.store import health as store

    yield from claude_code.examine(claude)
    yield from access.examine(cloud=cloud)
    yield from store.examine(out)
    yield from claude_desktop.examine(permissions=desktop)
    for part in _OPTIONAL_PARTS:
        yield from import_module(f"runner.{part}.health").examine()


def _try_routes(
    findings: list[Diagnosis], model: str, claude: Path | None, cloud: bool
) -> list[Diagnosis]:
    from runner.auth import network
    from runner.auth.credentials import find_credentials
    from runner.auth.redaction import Redactor
    from runner.cli.commands import doctor_live
    from runner.hosts.agents.claude_code.health import CLAUDE, IMAGE

    try:
        credential, redactor = find_credentials(cloud=cloud).current(), Redactor()
        redactor.add(*credential.secrets, *network.secrets())
    except EvalrunError:
        return [Diagnosis("Live", "absent", "Not tried: fix the credential and the network first.")]
    working = {finding.name for finding in findings if finding.state == "ok"}
    routes = doctor_live.routes(
        model, credential, claude, in_docker=IMAGE in working, locally=CLAUDE in working
    )
    output.note(doctor_live.estimate(routes, model, credential))
    checked = map(doctor_live.check, routes)
    return [replace(finding, detail=redactor.text(finding.detail)) for finding in checked]


def _print(findings: list[Diagnosis]) -> None:
    from rich.text import Text

    console = output.console()
    width = max(len(finding.name) for finding in findings) + 2
    margin = " " * (_STATE_WIDTH + width)
    # Paths and commands stay whole, so that they can be copied.
    wrapper = TextWrapper(
        max(console.width - len(margin), 40) if console.is_terminal else sys.maxsize,
        break_long_words=False,
        break_on_hyphens=False,
    )

    def column(text: str) -> str:
        lines = (part for line in printable(text).splitlines() for part in wrapper.wrap(line))
        return f"\n{margin}".join(lines)

    for finding in findings:
        row = Text.assemble(
            (finding.state.ljust(_STATE_WIDTH), _STYLES[finding.state]),
            finding.name.ljust(width) + column(finding.detail),
        )
        if finding.fix:
            style = "dim" if finding.state == "absent" else "cyan"
            row.append(f"\n{margin}{column(finding.fix)}", style)
        console.print(row, soft_wrap=True)
