from pathlib import Path
from typing import Annotated

import typer

from runner.cli import output
from runner.cli.flags.options import AsJson
from runner.text import one_line


def trace(
    path: Annotated[
        Path,
        typer.Argument(help="A transcript, a trial's folder or a desktop session.", exists=True),
    ],
    as_json: AsJson = False,
) -> None:
    """Show what happened in a Claude Code transcript or a desktop session.

    Example: evalrun trace transcript.jsonl --json
    """
    from runner.hosts.desktop.transcripts import read_trace
    from runner.store.trial_folder import TrialFolder

    # A trial of another host has no stream of Claude Code's to read again.
    found = TrialFolder(path).read_trace() if (path / "trace.json").is_file() else read_trace(path)
    if as_json:
        calls = [{"name": call.tool, "input": call.params} for call in found.tool_calls]
        headline = {
            "tool_calls": calls,
            "skills_fired": found.skills_fired,
            "failure_kind": found.failure and found.failure.kind,
        }
        output.print_json(headline | found.model_dump(mode="json"))
        return
    for event in found.events:
        fields = event.model_dump(exclude={"type", "timestamp", "executor_id", "tool_call_id"})
        line = " ".join(str(value) for value in fields.values() if value)
        output.say(f"{'  ' * bool(event.executor_id)}{event.type:12} {one_line(line)}")
    facts = {
        "Final answer": found.final_answer,
        "Skills fired": ", ".join(found.skills_fired) or "none",
        "Denied": ", ".join(denial.tool for denial in found.denials),
        "Failure": found.failure and f"{found.failure.kind}: {found.failure.message}",
        "Cost": found.cost_usd is not None and f"${found.cost_usd:.4f}",
        "Source": f"{found.source}, with {found.confidence} confidence",
    }
    output.say("".join(f"\n{name}: {value}" for name, value in facts.items() if value))
