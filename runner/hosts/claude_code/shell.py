"""A trial's sandbox with the user in it, where Claude Code would be."""

import os
import shlex
from collections.abc import Callable

from runner.access.credentials import Credentials, find_credentials
from runner.access.placeholder import placeholder_credentials
from runner.errors import CredentialError, TrialError
from runner.hosts.base import Cancel, Job
from runner.hosts.claude_code.conversation import user_turn
from runner.hosts.claude_code.host import ClaudeCodeHost, Prepared
from runner.hosts.claude_code.opening import open_host
from runner.hosts.claude_code.options import ClaudeCodeOptions
from runner.hosts.claude_code.placing import prompts_of
from runner.sandbox.base import File
from runner.sandbox.interactive import on_pipes, on_terminal
from runner.trial import Trial

_BASH = ("bash", "--noprofile", "--norc")
_FOR_A_PERSON = {"PS1": r"evalrun:\W\$ ", "BASH_SILENCE_DEPRECATION_WARNING": "1"}


def open_shell(options: ClaudeCodeOptions, job: Job, trial: Trial) -> int:
    """Returns the shell's exit code."""
    with (
        open_host(options, job, credentials=_credentials(options.cloud, job.warn)) as host,
        # A failed set-up ends a trial. Here it is often the very thing to look into.
        host.prepare(trial, Cancel(), set_up=False) as prepared,
    ):
        sandbox = prepared.sandbox
        try:
            sandbox.set_up(trial.case.setup)
        except TrialError as error:
            job.warn(f"A trial would end here. {error.message}")
        env = prepared.env | {"PATH": f"{_commands(host, trial, prepared)}:{sandbox.env['PATH']}"}
        if not (os.isatty(0) and os.isatty(1)):
            return on_pipes(sandbox, _BASH, env)
        again = ", `set-up` runs the case's set-up again" if trial.case.setup else ""
        job.notice(
            f"This is the sandbox of {trial.case.id}. `trial` runs Claude Code as the trial would"
            f"{again}, and `exit` throws it all away."
        )
        # An image knows few kinds of terminal, and every one in use today can pass for this.
        term = "dumb" if os.environ.get("TERM") == "dumb" else "xterm-256color"
        return on_terminal(
            sandbox, host.backend.python, _BASH, env | _FOR_A_PERSON | {"TERM": term}
        )


def _credentials(cloud: bool, warn: Callable[[str], None]) -> Credentials:
    """Looking around needs no account."""
    try:
        return find_credentials(cloud=cloud)
    except CredentialError as error:
        warn(f"There is no usable credential, so Claude Code will reach no model. {error.fix}")
        return placeholder_credentials(error.fix)


def _commands(host: ClaudeCodeHost, trial: Trial, prepared: Prepared) -> str:
    """Write `trial`, `claude` and `set-up` into a folder for PATH, and return that folder."""
    sandbox, case = prepared.sandbox, trial.case
    folder = f"{sandbox.private}/bin"
    turns = b"".join(map(user_turn, prompts_of(trial)))
    argv = shlex.join(host.command_line(trial, prepared))
    prompt = shlex.quote(f"{sandbox.private}/prompt")
    scripts = {"trial": f'exec {argv} "$@" <{prompt}'}
    if os.path.isabs(host.backend.claude):  # noqa: PTH117 (a path in the sandbox)
        scripts["claude"] = f'exec {shlex.quote(host.backend.claude)} "$@"'
    steps = [
        File.runnable(f"set-up-{number}", script) for number, script in enumerate(case.setup, 1)
    ]
    if steps:
        scripts["set-up"] = " && ".join(step.path for step in steps)
    files = [File(name, f"#!/bin/sh\n{text}\n".encode(), 0o700) for name, text in scripts.items()]
    sandbox.write(folder, [*files, *steps])
    sandbox.write(sandbox.private, [File("prompt", turns)])
    return folder
