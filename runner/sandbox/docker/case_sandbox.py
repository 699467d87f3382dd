"""A sandbox in a case's own image, with its own user, working folder and limits."""

import posixpath
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from functools import partial

from runner.errors import FailureKind, TrialError
from runner.sandbox.base import LARGEST_READ, File, FileChange, Process, Sandbox, files_beside
from runner.sandbox.docker.backend import PRIVATE, ContainerConfig, DockerBackend
from runner.sandbox.docker.case_image import CaseImage
from runner.sandbox.docker.cleanup import ENGINE_ERRORS
from runner.sandbox.docker.engine import explain
from runner.sandbox.docker.toolkit import PYTHON, PYTHON_WITHOUT_A_SHELL, TOOLKIT
from runner.sandbox.docker.volume import PROJECT, WORKSPACE
from runner.sandbox.guest_connection import GuestConnection
from runner.suite.checks import Placement, Script
from runner.suite.model import Container
from runner.suite.variables import filled
from runner.text import counted
from runner.trial import ScriptInput, ScriptResult

CAPABILITIES = ("CHOWN", "DAC_OVERRIDE", "FOWNER", "FSETID", "KILL", "SETGID", "SETUID")
"""What root needs to install packages, and the guest to act as another user."""
_LOG_FOLDERS = ("/logs/agent", "/logs/artifacts", "/logs/verifier")
_NOTHING = ScriptInput()


@dataclass(frozen=True)
class CaseEnvironment:
    """A case's container, with its image ready and the host's part in it settled."""

    container: Container
    image: CaseImage
    sealed: bool
    passed: Mapping[str, str]
    """The host's variables that the user lets the case have."""
    unseal: Callable[[Sandbox], None]
    """Sets the proxy and CA variables of a sandbox that has just been given a network."""

    @property
    def workdir(self) -> str:
        default = WORKSPACE if self.container.project else "/"
        return posixpath.normpath(self.container.workdir or self.image.workdir or default)


@contextmanager
def case_sandbox(backend: DockerBackend, environment: CaseEnvironment) -> Iterator[Sandbox]:
    container = environment.container

    def config() -> ContainerConfig:
        return ContainerConfig(
            environment.image.id,
            [backend.toolkit.mount(), *([backend.project_mount] if container.project else [])],
            memory=container.memory_mb * 2**20 if container.memory_mb else backend.memory_limit,
            sealed=environment.sealed,
            python=PYTHON_WITHOUT_A_SHELL,
            user="0:0",
            workdir="/",
            capabilities=CAPABILITIES,
            cpus=container.cpus,
        )

    with (
        backend.started(lambda leftovers: backend.create(config(), leftovers)) as streams,
        closing(GuestConnection(streams, environment.workdir)) as guest,
    ):
        sandbox = CaseSandbox(guest, environment, partial(_set_network, backend, streams.container))
        if container.project:
            sandbox.remove(f"{sandbox.workspace}/.git")  # Two stores cannot be merged.
            sandbox.copy_in(PROJECT)
        yield sandbox


def _set_network(backend: DockerBackend, container: str, is_online: bool) -> None:
    api = backend.api
    try:
        for name in api.inspect_container(container)["NetworkSettings"]["Networks"]:
            api.disconnect_container_from_network(container, name)
        if is_online:
            api.connect_container_to_network(container, "bridge")
    except ENGINE_ERRORS as error:
        raise TrialError(
            FailureKind.SETUP_FAILED,
            f"The engine could not change the network of a running container: {explain(error)}",
            fix="Give the agent and the verifier the same network, or use Docker.",
        ) from error


class CaseSandbox(Sandbox):
    """Its guest is root, and acts as the case's user. Skills go into that user's home."""

    has_own_image = True
    python = PYTHON

    def __init__(
        self,
        guest: GuestConnection,
        environment: CaseEnvironment,
        set_network: Callable[[bool], None],
    ) -> None:
        self._environment, self._set_network = environment, set_network
        self._is_online = not environment.sealed
        image = environment.image
        self._user = environment.container.user or image.user
        self._guest = guest
        home = self._switch_user(self._user, environment.workdir, *_LOG_FOLDERS)
        if "HOME" in image.variables:
            home = guest.request("environment")["HOME"]
        super().__init__(guest, environment.workdir, home, PRIVATE)
        # COPY gives a folder to root, and the agent keeps its state beside the skills.
        in_home = (it for it in image.skill_folders if it.startswith(f"{home}/."))
        self._switch_user(self._user, home, claimed=list(map(posixpath.dirname, in_home)))
        if "LC_CTYPE" not in image.variables:
            self.env.pop("LC_CTYPE", None)  # Python sets it for itself.
        self.env |= filled(environment.container.env, environment.passed)
        self._absent_at_start = {
            path for path in ("/tests", "/verifier") if not guest.request("exists", path=path)
        }

    def program(self, command: str) -> str:
        return f"{TOOLKIT}/bin/{posixpath.basename(command)}"

    def skill_paths(self, folder: str) -> tuple[str, ...]:
        name = posixpath.basename(folder)
        copies = (f"{parent}/{name}" for parent in self._environment.image.skill_folders)
        return tuple(dict.fromkeys((f"{self.home}/{folder}", *copies)))

    def start(self, argv: Sequence[str], env: Mapping[str, str] | None = None) -> Process:
        try:
            return super().start(argv, env)
        except TrialError as error:
            if error.kind is not FailureKind.SETUP_FAILED or not argv[0].startswith(TOOLKIT):
                raise
            fix = "The agent needs an image with glibc, made for the engine's own processor."
            raise TrialError(error.kind, error.message, fix=fix) from None

    def changes(self) -> list[FileChange]:
        """Leave out the home's hidden entries, where agents and installers keep their state."""
        hidden, found = posixpath.join(self.home, "."), super().changes()
        return [
            it for it in found if not posixpath.join(self.workspace, it.path).startswith(hidden)
        ]

    def run(self, script: Script, given: ScriptInput = _NOTHING) -> ScriptResult:
        if not (placement := script.placement):
            return super().run(script, given)
        env = filled(placement.env, self._environment.passed)
        note = self._use_network(placement)
        results = [given.results_folder] if given.results_folder else []
        try:
            self._switch_user("0")
            # What the agent left there must pass neither for a test nor for a result.
            for folder in (*results, *self._absent_at_start & {placement.path}):
                self.remove(folder)
            runnable = replace(File.runnable(script.name, script), mode=0o755)
            self.write(placement.path, [*files_beside(script), runnable])
            image = self._environment.image
            home = self._switch_user(placement.user or image.user, *results)
            env = env if "HOME" in image.variables else {"HOME": home} | env
            result = self.call([f"{placement.path}/{script.name}"], script.timeout, env)
            read = partial(self._guest.request, "read", limit=LARGEST_READ)
            files = {name: read(root=at, path=name) for at in results for name in given.outputs}
        finally:
            self._switch_user(self._user)
        return replace(result, files={k: v for k, v in files.items() if v is not None}, note=note)

    def _switch_user(self, user: str, *new_folders: str, claimed: Sequence[str] = ()) -> str:
        request = self._guest.request
        return str(request("switch_user", user=user, new_folders=new_folders, claimed=claimed))

    def _use_network(self, placement: Placement) -> str:
        """Give or take the network. Returns a note if the agent's processes had to end for it."""
        if placement.network in (None, self._is_online):
            return ""
        left, self._is_online = 0, not self._is_online
        if self._is_online:
            left = self._guest.request("count_processes")
            self._guest.request("kill_all")  # Or they would be the agent's way out.
        self._set_network(self._is_online)
        if self._is_online:
            self._environment.unseal(self)
        ended = counted(left, "process", "processes")
        return f"{ended} that the sealed agent left running had to be ended first." if left else ""
