from pathlib import Path
from typing import Annotated

from runner.cli.flags import options
from runner.cli.flags.options import Isolation, flag, flattened, named_paths


@flattened
def triggers(
    paths: options.Paths = None,
    *,
    suite: Annotated[
        list[str] | None,
        flag(
            None,
            "The queries for the one skill or plugin in PATH; otherwise another PATH.",
            metavar="X",
        ),
    ] = None,
    description: Annotated[
        str | None, flag(None, "Test this description without editing SKILL.md.")
    ] = None,
    flags: options.RunFlags,
    trigger: options.TriggerFlags,
    compare: options.CompareFlags,
    reuse: options.ReuseFlags,
    isolation: options.IsolationFlag = Isolation.AUTO,
    sandbox: options.SandboxFlags,
) -> None:
    """Measure how often a skill fires when it should, and when it should not.

    Example: evalrun triggers skills/release-notes --adaptive
    """
    from runner.cli.flags.requests import make_request, sandboxed_options
    from runner.cli.running import run_command

    skill = _skill_under_test(paths) if suite or description is not None else None
    request = make_request(
        suite if skill and suite else named_paths(paths, suite),
        skill,
        flags,
        compare=compare,
        trigger=trigger,
        only="trigger",
        description=description,
        agents=tuple(sandbox.agent or ()),
        **vars(reuse),
    )
    run_command(request, sandboxed_options(isolation, sandbox), flags)


def _skill_under_test(paths: list[str] | None) -> Path | None:
    """Return the only path if it holds skills: `triggers SKILL --suite X` runs only X on it."""
    from runner.catalog import Catalog
    from runner.suite.discover import is_imported, locate

    if not paths or len(paths) > 1 or is_imported(paths[0]):
        return None
    path = Path(paths[0]) if Path(paths[0]).exists() else locate(paths[0], None)
    holds_skills = path.is_dir() and Catalog.of([path.resolve()]).entries
    return path if holds_skills or path.name == "SKILL.md" else None
