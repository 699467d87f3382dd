from typing import Annotated

import typer

from runner.cli import output
from runner.cli.flags.options import flag

app = typer.Typer(help="Manage the Docker image that trials run in.", no_args_is_help=True)


@app.command()
def build(
    rebuild: Annotated[bool, flag(None, "Rebuild with the latest packages.", "--rebuild")] = False,
    claude_version: Annotated[
        str | None, flag(None, "Install this Claude Code version instead of the pinned one.")
    ] = None,
    agent: Annotated[
        str | None, typer.Option(help="Build the image of this agent, such as codex.")
    ] = None,
    suite: Annotated[str | None, flag(None, "Also install this suite's packages.")] = None,
) -> None:
    """Build the image now rather than on first use, and print its name.

    Example: evalrun image build --suite release-notes
    """
    from contextlib import closing
    from dataclasses import replace

    from runner.hosts.sandboxed.options import SandboxedOptions
    from runner.hosts.sandboxed.registry import load_agent
    from runner.sandbox.docker.engine import connect
    from runner.sandbox.docker.image import ensure_image
    from runner.suite.load import load_suite
    from runner.suite.model import Packages

    packages = Packages() if suite is None else load_suite(suite).packages
    options = SandboxedOptions(claude_version=claude_version)
    spec = replace(load_agent(agent).image(options), packages=packages)
    with closing(connect()) as client:
        image = ensure_image(client, spec, rebuild=rebuild, progress=output.note)
    output.say(image.name)
