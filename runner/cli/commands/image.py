"""`evalrun image`."""

from typing import Annotated

import typer

from runner.cli import output

app = typer.Typer(help="Manage the Docker image that trials run in.", no_args_is_help=True)


@app.command()
def build(
    rebuild: Annotated[
        bool, typer.Option("--rebuild", help="Build afresh, with the latest system packages.")
    ] = False,
    claude_version: Annotated[
        str | None,
        typer.Option(metavar="VERSION", help="Install this Claude Code instead of the pinned one."),
    ] = None,
    suite: Annotated[
        str | None,
        typer.Option(help="Also install the packages that this suite names."),
    ] = None,
) -> None:
    """Build the image now rather than on first use, and print its name.

    Example: evalrun image build --suite release-notes
    """
    from contextlib import closing
    from dataclasses import replace

    from runner.hosts.agents.claude_code.installation import standard_image
    from runner.sandbox.docker.engine import connect
    from runner.sandbox.docker.image import ensure_image
    from runner.suite.load import load_suite
    from runner.suite.model import Packages

    packages = Packages() if suite is None else load_suite(suite).packages
    spec = replace(standard_image(claude_version=claude_version), packages=packages)
    with closing(connect()) as client:
        image = ensure_image(client, spec, rebuild=rebuild, progress=output.note)
    output.say(image.name)
