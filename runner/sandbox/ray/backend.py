"""A fresh container for every trial, on whichever node Ray picks."""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Literal

import ray

from runner.errors import Cancelled, FailureKind, TrialError, UnavailableError
from runner.sandbox.base import Sandbox
from runner.sandbox.docker.backend import enter
from runner.sandbox.ray.actor import ContainerSpec, NodeReady, pack
from runner.sandbox.ray.node import NodeLost, RayNode, RemoteStream
from runner.sandbox.ray.placement import TRIAL_RESOURCES, Placement, living_nodes, trials_that_fit

Notify = Callable[[str], None]
_NODES_TRIED = 5


class RayBackend:
    isolation: Literal["docker"] = "docker"
    engine = "Ray"

    def __init__(self, spec: ContainerSpec, snapshot: Path, notice: Notify, warn: Notify) -> None:
        self._spec = spec
        self._snapshot = ray.put(pack(snapshot))
        self._notice = notice
        self._warn = warn
        self._placement = Placement(notice)
        self._nodes: dict[str, RayNode] = {}
        self._finding = threading.Lock()
        self.image: str | None = None

    @property
    def memory(self) -> int:
        return int(sum(map(trials_that_fit, living_nodes().values())) * TRIAL_RESOURCES["memory"])

    @contextmanager
    def sandbox(
        self, *, sealed: bool = False, names: bool = True, label: str = ""
    ) -> Iterator[Sandbox]:
        with ExitStack() as stack:
            node, ready, stream = self._start_somewhere(sealed, stack)
            try:
                yield stack.enter_context(enter(stream, overlay=ready.overlay))
            except TrialError as error:
                message = f"On {node.name}: {error.message}"
                raise TrialError(error.kind, message, fix=error.fix) from error
            finally:
                if stream.lost:
                    self._forget(node)

    def _start_somewhere(
        self, sealed: bool, stack: ExitStack
    ) -> tuple[RayNode, NodeReady, RemoteStream]:
        """Start a container on any node. A node that fails here costs the trial no retry."""
        lost = 0
        while lost < _NODES_TRIED:
            with ExitStack() as attempt:
                node_id = attempt.enter_context(self._placement.take())
                try:
                    node = self._node(node_id)
                    if ready := self._prepared(node):
                        stream = attempt.enter_context(node.container(sealed=sealed))
                        stack.push(attempt.pop_all())
                        return node, ready, stream
                except NodeLost as error:
                    lost += 1
                    self._forget(error.node)
        raise TrialError(
            FailureKind.SANDBOX_LOST,
            f"{_NODES_TRIED} times in a row, the Ray node went away before the container started.",
            fix="Check the cluster with `ray status`.",
        )

    def _node(self, node_id: str) -> RayNode:
        with self._finding:
            if self._placement.closed:
                raise Cancelled
            if node_id not in self._nodes:
                if not (found := living_nodes().get(node_id)):
                    raise NodeLost(None)
                name = f"the Ray node {found['NodeManagerAddress']} ({node_id[:8]})"
                self._nodes[node_id] = RayNode(node_id, name, trials_that_fit(found))
            return self._nodes[node_id]

    def _prepared(self, node: RayNode) -> NodeReady | None:
        outcome = node.prepare(self._spec, self._snapshot, self._notice)
        if isinstance(outcome, NodeReady):
            self.image = self.image or outcome.image
            return outcome
        if self._placement.avoid(node.id, outcome):
            self._warn(f"No trial will run on {node.name}. {outcome.message}")
        return None

    def _forget(self, node: RayNode | None) -> None:
        """Drop a lost node. If only its actor died, the next trial there starts another."""
        with self._finding:
            if node is None or self._placement.closed or self._nodes.get(node.id) is not node:
                return
            del self._nodes[node.id]
        self._warn(f"The connection to {node.name} was lost during the run.")
        node.close()

    def close(self) -> None:
        with self._finding:
            self._placement.closed = True
        with ThreadPoolExecutor(32) as threads:
            list(threads.map(RayNode.close, list(self._nodes.values())))


@contextmanager
def ray_backend(
    spec: ContainerSpec, snapshot: Path, notice: Notify, warn: Notify
) -> Iterator[RayBackend]:
    backend = RayBackend(spec, snapshot, notice, warn)
    try:
        try:
            # A cluster that can run nothing is refused before the run begins.
            with backend.sandbox(sealed=True):
                pass
        except TrialError as error:
            raise UnavailableError(error.message, fix=error.fix) from error
        yield backend
    finally:
        backend.close()
