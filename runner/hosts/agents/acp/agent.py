"""Makes the description of an agent from its profile."""

import os
import shutil
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

from runner.auth.credential import Credential, CredentialKind
from runner.auth.credentials import Credentials, CredentialSource
from runner.auth.endpoint import url_from
from runner.errors import CredentialError, UnavailableError, UsageError
from runner.gateway.profile import ApiProfile
from runner.hosts.agents.acp.client import TOOLS
from runner.hosts.agents.acp.profile import AgentProfile, find_profile, read_profile
from runner.hosts.agents.acp.session import KEY, AcpDriver
from runner.hosts.agents.claude_code.installation import standard_image
from runner.hosts.base import RunContext
from runner.hosts.sandboxed.agent import Agent
from runner.hosts.sandboxed.loader_rules import OPENAI_POLICY
from runner.hosts.sandboxed.options import SandboxedOptions
from runner.hosts.sandboxed.staging.layout import Layout
from runner.sandbox.docker.recipe import AgentLayer, ImageSpec


def agent_from_profile(name: str) -> Agent:
    path = find_profile(name)
    profile = read_profile(path)
    profile = profile.replace(title=profile.title or path.stem)
    keep_out = (*profile.keep_out, ".agents", profile.skills)
    return Agent(
        name=path.stem,
        title=profile.title,
        command=profile.command[0],
        layout=Layout(
            profile.skills, frozenset(map(str.lower, keep_out)), listing_files=(OPENAI_POLICY,)
        ),
        find_executable=lambda _: _find_executable(profile),
        image=partial(_image, profile, path),
        find_credentials=lambda _: _credentials(profile),
        api=lambda _: _api(profile),
        skill_warnings=partial(profile.loader.warnings, profile.title),
        driver=partial(AcpDriver, profile),
        lacks=frozenset({"history", "allowed_tools", "disallowed_tools", "append_system_prompt"})
        | {"mcp_servers", "mocks"},
        tools=TOOLS,
        refusals=partial(_refusals, profile),
        can_seal=profile.api is not None,
    )


def _find_executable(profile: AgentProfile) -> Path:
    if found := shutil.which(profile.command[0]):
        return Path(found).absolute()
    raise UnavailableError(
        f"{profile.title} was not found: {profile.command[0]} is not on PATH.",
        fix="Install it, or use `evalrun docker`.",
    )


def _image(profile: AgentProfile, path: Path, options: SandboxedOptions) -> ImageSpec:
    if not (profile.install or options.image):
        raise UsageError(
            f"{path} has no `install`, so {profile.title} cannot be put into an image.",
            fix="Add one, pass an --image that has it, or use `evalrun local`.",
        )
    layer = AgentLayer(profile.title, profile.install) if profile.install else None
    return replace(standard_image(options.image), layer=layer)


def _credentials(profile: AgentProfile) -> Credentials:
    if profile.api:
        name = profile.api.key_variable
        if not (secret := os.environ.get(name, "").strip()):
            raise CredentialError(f"{profile.title} needs an API key.", fix=f"Set {name}.")
        credential = Credential.token(CredentialKind.API_KEY, secret, f"from {name}", KEY)
        fix = f"Set {name} to a valid key."
    else:
        label, fix = f"the variables that {profile.title}'s profile passes", "Check `pass_env`."
        credential = Credential(CredentialKind.CLOUD, label, "", ())
    return Credentials(CredentialSource(profile.title, lambda _: credential, fix))


def _api(profile: AgentProfile) -> ApiProfile:
    if not (api := profile.api):
        return ApiProfile("its own API", "", "", (), {})
    return ApiProfile(
        name=f"{profile.title}'s model API",
        url=url_from(api.url_variable) or api.url.rstrip("/"),
        url_variable=api.url_variable,
        routes=api.routes,
        secret_headers={"authorization": "Bearer ", "x-api-key": ""},
        always_relayed=True,
    )


def _refusals(
    profile: AgentProfile, options: SandboxedOptions, context: RunContext
) -> Iterator[str]:
    models = (arm.model or case.model for arm in context.arms for case in context.suite.cases)
    if any(models) and not profile.takes_a_model:
        yield "its profile has no place for a model"
    if context.has_cost_limit and not profile.reports_cost:
        yield "it does not report its cost, so --max-cost cannot be kept"
    flags = {
        "--effort": options.effort,
        "--stop-at": options.stop_at != "never",
        "--no-builtin-skills": not options.builtin_skills,
    }
    yield from (f"a profile has no way to pass {flag}" for flag, given in flags.items() if given)
