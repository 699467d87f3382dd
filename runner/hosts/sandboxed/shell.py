"""`evalrun shell`: opens a shell for the user in a trial's sandbox."""

import os
import shlex
from collections.abc import Callable

from runner.auth.credentials import Credentials, placeholder_credentials
from runner.errors import CredentialError, TrialError
from runner.hosts.base import CancelToken, RunContext
from runner.hosts.sandboxed.agent import Agent, AgentSession, TrialSandbox
from runner.hosts.sandboxed.factory import open_agent
from runner.hosts.sandboxed.host import SandboxedHost
from runner.hosts.sandboxed.options import SandboxedOptions
from runner.hosts.sandboxed.registry import load_agent
from runner.sandbox.base import File
from runner.sandbox.interactive import on_pipes, on_terminal
from runner.trial import Trial

_BASH = ("bash", "--noprofile", "--norc")
_FOR_A_PERSON = {"PS1": r"evalrun:\W\$ ", "BASH_SILENCE_DEPRECATION_WARNING": "1"}


def open_shell(options: SandboxedOptions, context: RunContext, trial: Trial) -> int:
    """Run an interactive shell in the trial's sandbox, and return its exit code."""
    agent = load_agent(trial.arm.agent)
    with (
        open_agent(agent, options, context, _credentials(agent, options, context.warn)) as host,
        # A failed set-up ends a trial. Here it is often the very thing to look into.
        host.prepare(trial, CancelToken(), set_up=False) as (box, session),
    ):
        sandbox = box.sandbox
        try:
            sandbox.set_up(trial.case.setup)
        except TrialError as error:
            context.warn(f"A trial would end here. {error.message}")
        env = {**session.env, "PATH": f"{_commands(host, box, session)}:{sandbox.env['PATH']}"}
        if not (os.isatty(0) and os.isatty(1)):
            return on_pipes(sandbox, _BASH, env)
        again = ", `set-up` runs the case's set-up again" if trial.case.setup else ""
        context.notice(
            f"This is the sandbox of {trial.case.id}. `trial` runs {agent.title} as the trial "
            f"would{again}, and `exit` throws it all away."
        )
        # An image knows few kinds of terminal, and every one in use today can pass for this.
        term = "dumb" if os.environ.get("TERM") == "dumb" else "xterm-256color"
        return on_terminal(sandbox, _BASH, env | _FOR_A_PERSON | {"TERM": term})


def _credentials(
    agent: Agent, options: SandboxedOptions, warn: Callable[[str], None]
) -> Credentials:
    """Return the user's credentials, or a placeholder: the shell works without an account."""
    try:
        return agent.find_credentials(options)
    except CredentialError as error:
        warn(f"There is no usable credential, so {agent.title} will reach no model. {error.fix}")
        return placeholder_credentials(error.fix)


def _commands(host: SandboxedHost, box: TrialSandbox, session: AgentSession) -> str:
    """Write `trial`, `set-up` and the agent's command into a folder for PATH, and return it."""
    sandbox, case, executable = box.sandbox, box.trial.case, host.context.executable
    folder = f"{sandbox.private}/bin"
    scripts = {"trial": session.shell_command()}
    if host.context.is_local or sandbox.has_own_image:
        scripts[host.agent.command] = f'exec {shlex.quote(sandbox.program(executable))} "$@"'
    steps = [
        File.runnable(f"set-up-{number}", script) for number, script in enumerate(case.setup, 1)
    ]
    if steps:
        scripts["set-up"] = " && ".join(step.path for step in steps)
    files = [File(name, f"#!/bin/sh\n{text}\n".encode(), 0o700) for name, text in scripts.items()]
    sandbox.write(folder, [*files, *steps])
    return folder
