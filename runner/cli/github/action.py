"""The action's main step: `python -m runner.cli.github.action RUNS_FOLDER`.

It runs evalrun's own commands, and exits with their code. Its inputs are environment variables.
"""

import json
import os
import secrets
import shlex
import shutil
import subprocess
import sys
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Self

from runner.cli.github.comment import update_comment
from runner.errors import EvalrunError, UsageError
from runner.report.exports.markdown import escape, render_before_and_after, render_markdown
from runner.store.run_folder import RunFolder
from runner.text import one_line

KEEP_RUNS = timedelta(days=14)
_CREDENTIALS = ("ANTHROPIC_API_KEY", "ANTHROPIC_AUTH_TOKEN", "CLAUDE_CODE_OAUTH_TOKEN")


@dataclass(frozen=True)
class PullRequest:
    number: int
    base: str
    """The commit that it would be merged into."""
    gets_secrets: bool

    @classmethod
    def of_event(cls) -> Self | None:
        event = json.loads(Path(os.environ["GITHUB_EVENT_PATH"]).read_bytes())
        if not (pull := event.get("pull_request")):
            return None
        head = (pull["head"].get("repo") or {}).get("full_name")
        has_key = any(map(os.environ.get, _CREDENTIALS))
        is_keyless_bot = os.environ.get("GITHUB_ACTOR") == "dependabot[bot]" and not has_key
        is_own = head == pull["base"]["repo"]["full_name"]
        return cls(int(pull["number"]), pull["base"]["sha"], is_own and not is_keyless_bot)


def main(runs: Path) -> int:
    token = os.environ.pop("INPUT_GITHUB_TOKEN", "")
    paths = [line.strip() for line in os.environ["INPUT_PATH"].splitlines() if line.strip()]
    try:
        flags = shlex.split(os.environ.get("INPUT_ARGS", ""))
    except ValueError as error:
        raise UsageError(f"The input `args` cannot be split: {error}.") from error
    pull = PullRequest.of_event()
    if pull and not pull.gets_secrets:
        return _check_and_prove(paths)
    _remove_old_runs(runs)
    flags += ["--reuse", "--json", "--out", str(runs), *(_for_pull(pull, paths) if pull else ())]
    done = _evalrun("docker", *flags, "--", *paths)
    printed = json.loads(done.stdout) if done.stdout.strip() else {}
    if run_dir := printed.get("run_dir"):
        result = RunFolder(Path(run_dir)).read_results()
        text = render_before_and_after(result) + render_markdown(result)
        _append("GITHUB_OUTPUT", f"run-dir={run_dir}\n")
    else:
        failed = f"evalrun exited with {done.returncode} before it ran anything. See the job's log."
        text = f"## evalrun\n\n{escape(printed.get('message') or failed)}\n"
    _append("GITHUB_STEP_SUMMARY", text)
    if pull and token:
        key = "\n".join(
            [os.environ.get("GITHUB_JOB", ""), *paths, os.environ.get("INPUT_ARGS", "")]
        )
        try:
            update_comment(token, pull.number, key, text, create=bool(run_dir or done.returncode))
        except EvalrunError as error:
            _annotate("warning", str(error))
    return done.returncode


def _for_pull(pull: PullRequest, paths: list[str]) -> list[str]:
    """Run what it changes, beside the base's version if the base has any of the skills."""
    changed, against = ["--changed-since", pull.base], ["--against", pull.base]
    if os.environ.get("INPUT_COMPARE", "true").lower() != "true":
        return changed
    planned = _evalrun("docker", "--dry-run", "--json", *against, "--", *paths, quiet=True)
    return changed if planned.returncode else [*changed, *against]


def _check_and_prove(paths: list[str]) -> int:
    for name in _CREDENTIALS:
        os.environ.pop(name, None)
    lines = ["## evalrun\n", "This pull request gets no API key, so no model was asked.\n"]
    check = _evalrun("check", "--json", "--", *paths)
    codes = {"check": check.returncode}
    cases = json.loads(check.stdout).get("cases", []) if check.returncode == 0 else []
    if any(case.get("kind") == "task" for case in cases):
        codes["prove"] = _evalrun(
            "prove", "--isolation", "docker", "--json", "--", *paths
        ).returncode
    for command, code in codes.items():
        lines.append(f"- `evalrun {command}` {'failed: see the log' if code else 'passed'}.")
    _append("GITHUB_STEP_SUMMARY", "\n".join([*lines, ""]))
    return max(codes.values())


def _evalrun(*arguments: str, quiet: bool = False) -> subprocess.CompletedProcess[str]:
    """A line of the log that starts with `::` is a command to the runner, so those are paused."""
    token = secrets.token_hex(16)
    env = {name: value for name, value in os.environ.items() if name != "GITHUB_STEP_SUMMARY"}
    print(f"::stop-commands::{token}", flush=True)
    try:
        return subprocess.run(
            [sys.executable, "-I", "-m", "runner", *arguments],
            env=env,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL if quiet else sys.stdout,
            encoding="utf-8",
        )
    finally:
        print(f"\n::{token}::", flush=True)


def _remove_old_runs(runs: Path) -> None:
    """A run's folder is named after its date. The cache would otherwise grow for ever."""
    oldest = f"{datetime.now(UTC) - KEEP_RUNS:%Y%m%d}"
    for run in runs.glob("2???????-*"):
        if run.name < oldest:
            shutil.rmtree(run, ignore_errors=True)


def _append(variable: str, text: str) -> None:
    if name := os.environ.get(variable):
        with Path(name).open("a", encoding="utf-8") as file:
            file.write(text)


def _annotate(level: str, message: str) -> None:
    print(f"::{level}::{one_line(message, 1000).replace('%', '%25')}")


if __name__ == "__main__":
    try:
        sys.exit(main(Path(sys.argv[1])))
    except EvalrunError as failure:
        _annotate("error", str(failure))
        sys.exit(failure.exit_code)
