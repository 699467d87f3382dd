from typing import Annotated

import typer

from runner.cli.flags.options import (
    JudgeFlags,
    LoopFlags,
    RunFlags,
    SkillPath,
    SuiteName,
    flag,
    flattened,
)

SERVER = "Server"


@flattened
def mcp(
    *,
    suite: SuiteName,
    skill: SkillPath = None,
    server: Annotated[
        str | None, flag(SERVER, "The server's command or URL. Default: the suite's.", metavar="X")
    ] = None,
    env: Annotated[
        list[str] | None,
        flag(SERVER, "stdio: a variable to pass on, or to set. Repeatable.", metavar="NAME[=TEXT]"),
    ] = None,
    header: Annotated[
        list[str] | None,
        flag(SERVER, "HTTP: a header. ${NAME} is filled in. Repeatable.", metavar="'NAME: TEXT'"),
    ] = None,
    flags: RunFlags,
    loop: LoopFlags,
    judging: JudgeFlags,
) -> None:
    """Run a suite against an MCP server, connecting afresh for each trial.

    Example: evalrun mcp --suite evals.json --server "python server.py"
    """
    from runner.cli.flags.requests import make_request
    from runner.cli.running import run_command
    from runner.hosts.tool_loop.mcp import McpOptions

    host = McpOptions(
        server=server,
        env=dict(map(_variable, env or ())),
        headers=dict(map(_header, header or ())),
        cwd=flags.project,
        **loop.for_host(),
    )
    run_command(make_request(suite, skill, flags, judging, **loop.for_request()), host, flags)


def _variable(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not name.isidentifier():
        raise typer.BadParameter("it must be like NAME or NAME=text.", param_hint="--env")
    return name, value if equals else f"${{{name}}}"


def _header(text: str) -> tuple[str, str]:
    name, colon, value = text.partition(":")
    if not colon:
        raise typer.BadParameter("it must be like 'Name: text'.", param_hint="--header")
    return name.strip(), value.strip()
