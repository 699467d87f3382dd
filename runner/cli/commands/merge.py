from typing import Annotated

import typer

from runner.cli import output
from runner.cli.flags.options import AsJson, Out


def merge(
    shards: Annotated[
        list[str], typer.Argument(help="The shards' folders or ids, or a folder that holds them.")
    ],
    out: Out = None,
    as_json: AsJson = False,
) -> None:
    """Join the runs made with --shard into one. It cannot pass while a shard is missing.

    Example: evalrun merge shards --out merged
    """
    from runner.cli.running import finish
    from runner.engine.stored import merge

    finish(merge.merge(shards, out, output.warn), as_json)
