"""The images that cases bring: found, pulled, or built once from their Dockerfiles."""

import threading
from collections.abc import Collection
from dataclasses import dataclass, replace
from pathlib import Path

from docker import APIClient
from urllib3.exceptions import HTTPError

from runner.errors import FailureKind, TrialError, UnavailableError
from runner.parsing.decoding import read_text
from runner.parsing.dockerfile import parse_dockerfile
from runner.parsing.tree import ParseError
from runner.sandbox.docker import case_recipe
from runner.sandbox.docker.building import DockerImage, Progress, build, find, inspect, once, pull
from runner.sandbox.docker.case_recipe import BaseImages
from runner.sandbox.docker.cleanup import ENGINE_ERRORS
from runner.sandbox.docker.engine import explain
from runner.sandbox.docker.recipe import Recipe
from runner.suite.model import Container
from runner.text import one_line, short_path


@dataclass(frozen=True)
class CaseImage:
    id: str
    user: str
    workdir: str
    variables: frozenset[str]
    """The names of those that it sets."""
    skill_folders: tuple[str, ...] = ()
    """Where its Dockerfile copies the skills to."""


class CaseImages:
    """Prepares each image once for a run, one at a time. A failure is remembered too."""

    def __init__(
        self, api: APIClient, bases: BaseImages, answers: Collection[Path], progress: Progress
    ) -> None:
        """`answers` are the suite's files, which no build may copy."""
        self._api, self._bases, self._answers, self._progress = api, bases, answers, progress
        self._known: dict[object, CaseImage | UnavailableError] = {}
        self._lock = threading.Lock()

    def get(self, container: Container, default: str, *, with_skills: bool) -> CaseImage:
        """`default` serves a container that names no image. Raises TrialError."""
        key = (
            container.image,
            container.dockerfile,
            container.context,
            container.skills,
            with_skills,
        )
        with self._lock:
            if key not in self._known:
                try:
                    self._known[key] = self._prepare(container, default, with_skills)
                except UnavailableError as error:
                    self._known[key] = error
                except (*ENGINE_ERRORS, HTTPError, ParseError) as error:
                    cause = one_line(explain(error), 300)
                    self._known[key] = UnavailableError(f"The image could not be made: {cause}")
        if isinstance(found := self._known[key], UnavailableError):
            raise TrialError(FailureKind.SETUP_FAILED, found.message, fix=found.fix)
        return found

    def _prepare(self, container: Container, default: str, with_skills: bool) -> CaseImage:
        if container.image:
            return self._describe(self._base_id(self._bases.replacement(container.image)))
        if not (container.dockerfile and container.context):
            return self._describe(default)
        instructions = parse_dockerfile(read_text(container.dockerfile).text)
        text, bases = case_recipe.for_classic_builder(instructions, self._bases)
        context, skills = container.context, container.skills
        answers = {path for path in self._answers if not context.is_relative_to(path)}
        emptied = context / skills if skills and not with_skills else None
        files = case_recipe.context_files(context, answers, emptied)
        recipe = Recipe(
            "evalrun-case",
            files | {"Dockerfile": text},
            base_id=" ".join(map(self._base_id, bases)),
        )
        image = self._describe(self._build(recipe, container, container.dockerfile, emptied))
        copies = case_recipe.copied_to(instructions, skills) if skills else ()
        return replace(image, skill_folders=tuple(dict.fromkeys(copies)))

    def _build(self, recipe: Recipe, container: Container, file: Path, emptied: Path | None) -> str:
        api, progress = self._api, self._progress
        source = short_path(file) + (", without its skills" if emptied else "")
        fix = f"Check {source}, and the network."

        def build_it() -> DockerImage:
            progress(f"Building {recipe.name} from {source}. This happens once.")
            return build(api, recipe, False, progress, fix, container.build_timeout)

        return once(api, recipe, build_it, False, progress).id

    def _base_id(self, name: str) -> str:
        cause = "" if find(self._api, name) else pull(self._api, name, self._progress)
        if found := find(self._api, name):
            return found.id
        raise UnavailableError(
            f"The image {name} could not be pulled: {cause}",
            fix=f"Check the name and the network, or replace it with --base-image {name}=OTHER.",
        )

    def _describe(self, name: str) -> CaseImage:
        details = inspect(self._api, name)
        config = details.get("Config") or {}
        names = frozenset(entry.partition("=")[0] for entry in config.get("Env") or ())
        return CaseImage(
            details["Id"], config.get("User") or "0", config.get("WorkingDir") or "", names
        )
