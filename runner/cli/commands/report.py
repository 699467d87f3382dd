from typing import Annotated

from runner.cli import output
from runner.cli.flags.options import AsJson, Out, RunName, flag


def report(
    run: RunName = "latest",
    open_it: Annotated[bool, flag(None, "Open the report in a browser.", "--open")] = False,
    out: Out = None,
    as_json: AsJson = False,
) -> None:
    """Show a run's summary, and rebuild its reports from its folder.

    Example: evalrun report latest --open
    """
    import webbrowser

    from runner.report.terminal.summary import print_summary
    from runner.report.writer import PAGE, write_reports
    from runner.store.locate import read_run

    folder, result = read_run(run, out)
    if not as_json:
        print_summary(output.console(), result)
    write_reports(folder, result)
    page = folder.path / PAGE
    if open_it and not webbrowser.open(page.as_uri()):
        output.warn("No browser could be started. Open the file yourself, or set BROWSER.")
    if as_json:
        output.print_json(result.model_dump(mode="json"))
    else:
        output.say(str(page))
