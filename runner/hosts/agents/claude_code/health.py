"""Whether trials of Claude Code can run, found by starting it in each kind of sandbox."""

import re
import shutil
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

from docker import DockerClient

from runner.errors import EvalrunError, UnavailableError
from runner.health import Diagnosis, disk_space
from runner.hosts.agents.claude_code.command import base_env
from runner.hosts.agents.claude_code.install_claude import PINNED_CLAUDE
from runner.hosts.agents.claude_code.installation import COMMAND, find_claude, standard_image
from runner.sandbox.base import Sandbox
from runner.sandbox.docker.backend import docker_backend
from runner.sandbox.docker.cleanup import ENGINE_ERRORS
from runner.sandbox.docker.engine import EngineAbsent, connect, product_of
from runner.sandbox.docker.image import built_image
from runner.sandbox.local.backend import local_backend
from runner.sandbox.project.snapshot import empty_project
from runner.text import counted, one_line

_ENGINE, IMAGE, CLAUDE = "Docker engine", "Image", "Local Claude Code"
_TIMEOUT_S = 60
_MEMORY = 2**30
_PRINT_FREE_BYTES = "import shutil; print(shutil.disk_usage('.').free)"


def examine(claude: Path | None = None) -> list[Diagnosis]:
    """Check Docker, local Claude Code (either is enough) and git. It builds and spends nothing."""
    docker = list(_docker())
    needed = claude is not None or docker[0].state != "ok"
    return [*docker, _local(claude, needed), _git()]


def _docker() -> Iterator[Diagnosis]:
    try:
        client = connect()
    except EngineAbsent as error:
        detail = f"{error.message} Trials will run on this machine, as you."
        yield Diagnosis(_ENGINE, "warning", detail, error.fix)
        return
    except UnavailableError as error:
        yield Diagnosis.of(_ENGINE, error)
        return
    with closing(client):
        try:
            yield from [_engine(client), *_image(client)]
        except ENGINE_ERRORS as error:
            yield Diagnosis(_ENGINE, "problem", f"It failed: {one_line(str(error))}", "Restart it.")


def _engine(client: DockerClient) -> Diagnosis:
    info = client.api.info()
    size = f"{counted(info['NCPU'], 'CPU')} and {info['MemTotal'] / 2**30:.1f} GiB of memory"
    version = f"{product_of(client.api)} {info['ServerVersion']}"
    return Diagnosis(_ENGINE, "ok", f"{version}, with {size}.")


def _image(client: DockerClient) -> list[Diagnosis]:
    image = built_image(client, standard_image())
    if image is None:
        detail = "It is not built yet, so the first run will take a few minutes longer."
        return [Diagnosis(IMAGE, "warning", detail, "Build it now with `evalrun image build`.")]
    try:
        with (
            empty_project() as project,
            docker_backend(client, image, project, _MEMORY) as backend,
            backend.sandbox(sealed=True) as sandbox,
        ):
            version = _version(sandbox, COMMAND)
            free = sandbox.call([sandbox.python, "-c", _PRINT_FREE_BYTES], _TIMEOUT_S).output
    except (EvalrunError, OSError) as error:
        cause = error.message if isinstance(error, EvalrunError) else error
        fix = "Check `docker system df`, then run `evalrun image build --rebuild`."
        return [Diagnosis(IMAGE, "problem", f"{image.name} does not work. {cause}", fix)]
    fix = "Free some space: `docker system df` shows what uses it."
    return [
        Diagnosis(IMAGE, "ok", f"{image.name} starts, with Claude Code {version}."),
        disk_space("Disk for containers", int(free), "on the engine", fix),
    ]


def _local(chosen: Path | None, needed: bool) -> Diagnosis:
    try:
        binary = find_claude(chosen)
    except UnavailableError as error:
        if needed:
            return Diagnosis.of(CLAUDE, error)
        detail = "There is none, and only `evalrun local` needs one."
        return Diagnosis(CLAUDE, "absent", detail, error.fix)
    try:
        with (
            empty_project() as project,
            local_backend(project.parent, project) as backend,
            backend.sandbox() as sandbox,
        ):
            version = _version(sandbox, str(binary))
    except (EvalrunError, OSError) as error:
        fix = "Install it again, or pass --claude PATH."
        return Diagnosis(CLAUDE, "problem" if needed else "warning", str(error), fix)
    tested = "" if version == PINNED_CLAUDE else f" evalrun is tested with {PINNED_CLAUDE}."
    return Diagnosis(CLAUDE, "ok", f"Version {version}, at {binary}.{tested}")


def _git() -> Diagnosis:
    if found := shutil.which("git"):
        return Diagnosis("git", "ok", f"It is at {found}.")
    return Diagnosis("git", "problem", "Every workspace is a git repository.", "Install git.")


def _version(sandbox: Sandbox, claude: str) -> str:
    sandbox.env |= base_env(sandbox, local=True)
    result = sandbox.call([claude, "--version"], _TIMEOUT_S)
    if result.exit_code or not (found := re.search(r"\d+\.\d+\.\d+", result.output)):
        raise UnavailableError(
            f"`{claude} --version` exited with {result.exit_code} and gave no version: "
            f"{one_line(result.output)!r}."
        )
    return found[0]
