"""The scripted model and the empty project that every demo uses."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from runner.auth.credential import SCRIPTED_KEY
from runner.cli import output
from runner.engine.planning.request import RunRequest
from runner.paths import shipped
from runner.sandbox.scratch import scratch_folder
from runner.scripted.script import Script
from runner.scripted.server import ScriptedModel


@contextmanager
def scripted_request(suite: str, script: Script, out: Path | None) -> Iterator[RunRequest]:
    """Yield a request for a shipped suite on an empty project, with real credentials unset."""
    output.note("The model in this demo is scripted: no account is used and nothing is spent.")
    with ScriptedModel(script, keep_requests=False) as model, scratch_folder() as empty:
        for name in [name for name in os.environ if name.startswith(("ANTHROPIC_", "OPENAI_"))]:
            del os.environ[name]
        os.environ["ANTHROPIC_BASE_URL"] = model.url
        os.environ["ANTHROPIC_API_KEY"] = SCRIPTED_KEY
        yield RunRequest(suite=str(shipped(suite)), project=empty, out=out, scripted_model=True)
