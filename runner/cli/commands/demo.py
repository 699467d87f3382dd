from enum import StrEnum
from importlib import import_module
from typing import Annotated

import typer

from runner.cli.flags.options import AsJson, Out


class Demo(StrEnum):
    SKILL = "skill"
    INTERVIEW = "interview"
    BROWSER = "browser"
    COMPUTER = "computer"


def demo(
    which: Annotated[Demo, typer.Argument(help=f"One of {', '.join(Demo)}.")] = Demo.SKILL,
    out: Out = None,
    as_json: AsJson = False,
) -> None:
    """Run a shipped example against a scripted model. Needs no account.

    Example: evalrun demo
    """
    from runner.cli.running import finish

    finish(import_module(f"runner.cli.demos.{which}").run_demo(out), as_json)
