"""The inputs of a trial that do not pass through its sandbox's files or command lines.

Records are taken whole, less the fields named here, so a new field counts until it is excused.
"""

import json
from importlib.metadata import version
from pathlib import Path
from urllib.parse import urlsplit

from runner.auth.endpoint import is_loopback
from runner.hosts.base import RunContext
from runner.hosts.sandboxed.agent import AgentContext
from runner.hosts.sandboxed.backends import LazyBackend
from runner.sandbox.recording import program_digest, snapshot_digest
from runner.trial import Trial

GRADING_FIELDS = frozenset(
    {"id", "tags", "checks", "expected_output", "should_trigger", "acceptable_skills", "no_skill"}
    | {"runs", "pass_rate", "pass_score", "solution"}
)
"""The fields of a case that never reach the agent."""
_FIRST_EPHEMERAL_PORT = 32768


def run_inputs(context: AgentContext, backend: LazyBackend) -> str | None:
    """What all trials of a run share: the image or program, the project, the API and options."""
    if (identity := backend.identity()) is None:
        return None
    options, api = context.options, context.routes.api
    credential = context.routes.credentials.current()
    program = Path(context.executable)
    return _spelled_out(
        version("evalrun-skills"),
        identity,
        program_digest(program) if program.is_absolute() else None,
        snapshot_digest(backend.snapshot),
        options.model_dump(exclude={*options.machine_settings, "isolation"}),
        context.run.suite.allow_hosts,
        (_without_ephemeral_port(api.url), dict(api.extra_headers)),
        (credential.kind, credential.is_scripted),
        {name: value for name, value in credential.env.items() if value not in credential.secrets},
    )


def trial_settings(trial: Trial, run: RunContext) -> str:
    """The prompts, limits and settings. What a path holds is recorded as it is staged."""
    return _spelled_out(
        trial.case.model_dump(exclude=set(GRADING_FIELDS)),
        (trial.model, trial.timeout),
        run.user_model.name if run.user_model and trial.case.user else None,
    )


def _spelled_out(*values: object) -> str:
    return json.dumps(values, default=lambda it: "a path" if isinstance(it, Path) else str(it))


def _without_ephemeral_port(url: str) -> str:
    """A port that the system hands out at random says nothing of which server listens on it."""
    parts = urlsplit(url)
    is_ephemeral = is_loopback(url) and (parts.port or 0) >= _FIRST_EPHEMERAL_PORT
    return parts._replace(netloc="loopback").geturl() if is_ephemeral else url
