"""Prices and aliases, held against what the pinned Claude Code does."""

import json
import subprocess

import pytest

from runner.llm.anthropic_model import ALIASES, model_id
from runner.llm.claude_models import cost_of
from runner.trace import Usage


@pytest.mark.parametrize(
    ("usage", "as_claude_code_reports"),
    [
        (Usage(input_tokens=100_000), 0.01),
        (Usage(input_tokens=100_001, output_tokens=1_000_000), 2.5500005),
        (Usage(input_tokens=1, cache_read_tokens=1_000_000), 0.0500005),
        (Usage(cache_creation_tokens=1_000_000), 0.625),
    ],
)
def test_a_long_prompt_makes_haiku_dearer(usage, as_claude_code_reports):
    assert cost_of("claude-haiku-5-5", usage) == pytest.approx(as_claude_code_reports)


@pytest.mark.parametrize(
    "name",
    [
        "fable",
        "Sonnet[1m]",
        # What `default` means depends on the account.
        *(
            pytest.param(n, marks=pytest.mark.slow)
            for n in ALIASES
            if n not in ("fable", "default")
        ),
    ],
)
def test_an_alias_names_the_same_model_at_the_same_price(name, model, claude):
    server = model("done")
    command = [claude, "--print", "--output-format=json", f"--model={name}"]
    done = subprocess.run(command, input=b"Go.", capture_output=True, check=True)
    assert server.requests[0].body["model"] == model_id(name)
    cost = cost_of(model_id(name), Usage(input_tokens=100, output_tokens=20))
    assert json.loads(done.stdout)["total_cost_usd"] == pytest.approx(cost)
