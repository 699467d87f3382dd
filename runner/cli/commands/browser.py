from pathlib import Path
from typing import Annotated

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

BROWSER = "Browser"


@flattened
def browser(
    *,
    suite: SuiteName,
    skill: SkillPath = None,
    base_url: Annotated[
        str | None,
        flag(BROWSER, "The site, or a folder to serve. Default: the suite's.", metavar="URL|DIR"),
    ] = None,
    headed: Annotated[bool, flag(BROWSER, "Show the browser.", "--headed")] = False,
    chromium: Annotated[
        Path | None, flag(BROWSER, "The browser to run. Default: EVALRUN_CHROMIUM, or on PATH.")
    ] = None,
    submit_forms: Annotated[
        bool | None,
        flag(
            BROWSER,
            "Submit forms that lack toolautosubmit. Default: yes, except in Chrome-format suites.",
        ),
    ] = None,
    flags: RunFlags,
    loop: LoopFlags,
    judging: JudgeFlags,
) -> None:
    """Run a suite against a page's WebMCP tools, in a fresh browser context for each trial.

    Example: evalrun browser --suite scenarios.json --base-url http://localhost:3000
    """
    from runner.cli.flags.requests import make_request
    from runner.cli.running import run_command
    from runner.hosts.tool_loop.browser import BrowserOptions

    if flags.project:
        output.warn("A page is given no files, so --project is not used. See --base-url.")
    host = BrowserOptions(
        base_url=base_url,
        headed=headed,
        chromium=chromium,
        submit_forms=submit_forms,
        **loop.for_host(),
    )
    run_command(make_request(suite, skill, flags, judging, **loop.for_request()), host, flags)
