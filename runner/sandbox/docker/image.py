"""The image that trials run in: found, or built once."""

import re
from contextlib import suppress
from dataclasses import replace

from docker import APIClient, DockerClient
from docker.errors import APIError, DockerException
from urllib3.exceptions import HTTPError

from runner.errors import UnavailableError, UsageError
from runner.parsing.dockerfile import is_image_name
from runner.sandbox.docker import recipe
from runner.sandbox.docker.building import DockerImage, Progress, build, find, inspect, once, pull
from runner.sandbox.docker.engine import explain
from runner.sandbox.docker.recipe import AgentLayer, ImageSpec, Recipe
from runner.suite.model import Packages
from runner.text import one_line

LOCAL_BASE = "evalrun-base:local"  # What scripts/base-image makes.


class BaseUnavailable(UnavailableError):
    """The Dockerfile's base is not on the engine and could not be pulled."""


def ensure_image(
    client: DockerClient,
    spec: ImageSpec,
    *,
    rebuild: bool = False,
    progress: Progress = lambda _line: None,
) -> DockerImage:
    """Find or build the image that `spec` describes.

    `progress` gets a few plain lines about each build, and none when there is nothing to do.
    """
    image, packages = spec.users_image, spec.packages
    recipe.check_names(packages)
    api = client.api
    try:
        if image is None:
            found = _standard_image(api, spec, rebuild, progress)
            found = _with_agent(api, found, spec.layer, rebuild, progress) if spec.layer else found
        else:
            found = _users_image(api, image, progress)
        if packages:
            found = _with_packages(api, found, packages, rebuild, progress)
        return replace(found, foreign=image is not None)
    except (DockerException, HTTPError, OSError) as error:
        cause = one_line(explain(error), 300)
        raise UnavailableError(
            f"The Docker engine failed while the image was being prepared: {cause}",
            fix="Check the engine and its disk with `evalrun doctor`, then try again.",
        ) from error


def built_image(client: DockerClient, spec: ImageSpec) -> DockerImage | None:
    """evalrun's own image, if it has been built. Builds and pulls nothing."""
    return find(client.api, _standard_recipe(client.api, spec).name)


def ensure_base(client: DockerClient, spec: ImageSpec, progress: Progress) -> None:
    """Pull the base if a build is still to come and would need it, or raise `BaseUnavailable`."""
    api = client.api
    wanted = _standard_recipe(api, spec)
    if not (find(api, wanted.name) or _native(api, wanted.arguments["BASE"])):
        _pull_base(api, wanted.arguments["BASE"], progress)


def _native(api: APIClient, name: str) -> bool:
    """Whether the engine has this image for its own processor. An agent crawls when emulated."""
    return bool(find(api, name)) and inspect(api, name)["Architecture"] == api.version()["Arch"]


def _users_image(api: APIClient, name: str, progress: Progress) -> DockerImage:
    """Find the user's image. Only a name with a registry is pulled, so a typo fetches nothing."""
    cause = ""
    if is_image_name(name):
        with suppress(APIError):  # The engine refuses a name that is not well formed.
            if not find(api, name) and re.match(r"([^/]*[.:][^/]*|localhost)/", name):
                cause = pull(api, name, progress)
            if found := find(api, name):
                return found
    if cause:
        raise UnavailableError(
            f"--image {name} could not be pulled: {cause}",
            fix="Check the name, the network and `docker login`.",
        )
    raise UsageError(
        f"--image {name!r} is not on the Docker engine.",
        fix="Check the name with `docker images`, or fetch it first with `docker pull`.",
    )


def _standard_recipe(api: APIClient, spec: ImageSpec) -> Recipe:
    if local := find(api, LOCAL_BASE):
        return recipe.standard_recipe(local.name, local.id, spec)
    return recipe.standard_recipe(recipe.default_base(), "", spec)


def _standard_image(
    api: APIClient, spec: ImageSpec, rebuild: bool, progress: Progress
) -> DockerImage:
    wanted = _standard_recipe(api, spec)
    base = wanted.arguments["BASE"]

    def make() -> DockerImage:
        if base != LOCAL_BASE and (rebuild or not _native(api, base)):
            _pull_base(api, base, progress)
        progress(f"Building {wanted.name} with {spec.agent}. This takes a few minutes.")
        fix = "The build needs Debian's packages and PyPI. Check the network, then try again."
        return build(api, wanted, rebuild, progress, f"{spec.hint} {fix}".strip())

    return once(api, wanted, make, rebuild, progress)


def _with_agent(
    api: APIClient, parent: DockerImage, layer: AgentLayer, rebuild: bool, progress: Progress
) -> DockerImage:
    wanted = recipe.agent_recipe(parent.id, layer)

    def make() -> DockerImage:
        progress(f"Building {wanted.name} with {layer.title}. This happens once.")
        fix = f"Check the network, and how {layer.title} is installed."
        return build(api, wanted, rebuild, lambda _step: None, fix)

    return once(api, wanted, make, rebuild, progress)


def _with_packages(
    api: APIClient, parent: DockerImage, packages: Packages, rebuild: bool, progress: Progress
) -> DockerImage:
    user = (inspect(api, parent.id).get("Config") or {}).get("User", "")
    wanted = recipe.packages_recipe(parent.id, user, packages)

    def make() -> DockerImage:
        names = one_line(", ".join((*packages.apt, *packages.pip, *packages.npm)))
        progress(f"Building {wanted.name} with the suite's packages: {names}")
        fix = "Check the names under `packages` in the suite, and the network."
        return build(api, wanted, rebuild, lambda _step: None, fix)

    return once(api, wanted, make, rebuild, progress)


def _pull_base(api: APIClient, base: str, progress: Progress) -> None:
    cause = pull(api, base, progress, f"linux/{api.version()['Arch']}")
    if cause and _native(api, base):
        progress(f"Using the engine's copy of {base}, as the pull failed: {one_line(cause)}")
    elif cause:
        raise BaseUnavailable(
            f"The base image {base} could not be pulled: {cause}",
            fix="Check the network. Where no registry can be reached, run `scripts/base-image` "
            f"from evalrun's repository, or tag a Debian image of your own as {LOCAL_BASE}.",
        )
