"""Gives each case that has a `container` the image and the variables for its arm."""

import os
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress

from docker import APIClient

from runner.catalog.skill import skill_folders
from runner.errors import FailureKind, TrialError
from runner.hosts.base import RunContext
from runner.hosts.sandboxed.options import SandboxedOptions
from runner.paths import canonical
from runner.sandbox.base import Sandbox, SandboxBackend
from runner.sandbox.docker.backend import DockerBackend
from runner.sandbox.docker.case_image import CaseImage, CaseImages
from runner.sandbox.docker.case_recipe import BaseImages
from runner.sandbox.docker.case_sandbox import CaseEnvironment, case_sandbox
from runner.suite.checks import Verifier
from runner.suite.model import Container
from runner.suite.variables import filled
from runner.trace import Failure, Trace
from runner.trial import Arm, Trial


class CaseContainers:
    """The containers of one agent's cases. `agent_image` gives the id of that agent's image."""

    def __init__(
        self,
        api: APIClient,
        agent_image: Callable[[], str],
        options: SandboxedOptions,
        context: RunContext,
    ) -> None:
        self._agent_image, self._context = agent_image, context
        answers = {*context.suite.sources, canonical(context.out)}
        self._images = CaseImages(api, BaseImages(options.base_images), answers, context.notice)
        self._passed = {name: os.environ[name] for name in options.pass_env}
        context.redactor.add(*self._passed.values())

    def prepare(self, backend: SandboxBackend) -> None:
        """Build the images ahead of the trials, so that no trial's time or slot goes to a build."""
        assert isinstance(backend, DockerBackend)
        for case in self._context.suite.cases:
            if not case.container or case.fault:
                continue
            if (case.container.cpus or 0) > backend.cpus:
                self._context.warn(f"A case asks for more CPUs than the engine's {backend.cpus}.")
            for arm in self._context.arms:
                with suppress(TrialError):  # The case's trials will report it.
                    self._image(Trial(case=case, arm=arm))

    def identity(self, trial: Trial) -> object:
        """What a trial gets from here, for its input key."""
        return self._image(trial).id, filled(_container(trial).env, self._passed)

    def sandbox(
        self, backend: SandboxBackend, trial: Trial, sealed: bool, unseal: Callable[[Sandbox], None]
    ) -> AbstractContextManager[Sandbox]:
        assert isinstance(backend, DockerBackend)
        image = self._image(trial)
        environment = CaseEnvironment(_container(trial), image, sealed, self._passed, unseal)
        return case_sandbox(backend, environment)

    def with_leak_check(self, trace: Trace, trial: Trial) -> Trace:
        """Make it an error if the image gave a reference arm a skill that the arm must lack."""
        arm, loaded = trial.arm, trace.loaded.skills if trace.loaded else ()
        leaked = [name for name in loaded if arm.tests(name) and not arm.find(name)]
        if not (leaked and arm.reference):
            return trace
        message = (
            f"The case's image holds {', '.join(leaked)}, which this arm must lack. Take it out of "
            "the image, or name its folder under `container.skills`."
        )
        return trace.replace(failure=Failure(kind=FailureKind.CONTAMINATED, message=message))

    def _image(self, trial: Trial) -> CaseImage:
        container = _container(trial)
        # A variable that is missing must stop the trial before anything is built or spent.
        placed = (it.script.placement for it in trial.case.checks if isinstance(it, Verifier))
        for env in (container.env, *(placement.env for placement in placed if placement)):
            filled(env, self._passed)
        with_skills = _gets_the_images_skills(container, trial.arm)
        return self._images.get(container, self._agent_image(), with_skills=with_skills)


def _container(trial: Trial) -> Container:
    assert trial.case.container
    return trial.case.container


def _gets_the_images_skills(container: Container, arm: Arm) -> bool:
    """False for a baseline, and for an arm with other skills or other versions of them."""
    if not (
        container.context and container.skills and (container.context / container.skills).is_dir()
    ):
        return True
    own = set(map(canonical, skill_folders(container.context / container.skills)))
    return not arm.reference and own <= {skill.path for skill in arm.all_skills}
