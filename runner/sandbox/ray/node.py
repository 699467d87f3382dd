"""A node of the cluster, and a container on it, as the submitting machine sees them."""

import itertools
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from importlib.metadata import version
from typing import Any

import ray
from ray.exceptions import GetTimeoutError, RayActorError, RayError
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from runner.errors import TrialError
from runner.sandbox.ray.actor import ContainerSpec, NodeActor, NodeFault, NodeReady
from runner.sandbox.ray.connection import gist

_SLOW_START_S = 30
_CLOSING_S = 60
_POLL_S = 0.5
_SAME_EVALRUN = "Install this version of evalrun in the Python that runs Ray on every node."
_RemoteNodeActor: Any = ray.remote(NodeActor)


class NodeLost(Exception):
    """The node or its actor has died."""

    def __init__(self, node: "RayNode | None") -> None:
        self.node = node


class RayNode:
    def __init__(self, node_id: str, name: str, max_trials: int) -> None:
        self.id = node_id
        self.name = name
        self._actor = _RemoteNodeActor.options(
            scheduling_strategy=NodeAffinitySchedulingStrategy(node_id, soft=False),
            num_cpus=0,
            # A container may have a read and a write waiting, and must still be able to stop.
            max_concurrency=2 * max_trials + 8,
            enable_task_events=False,
        ).remote()
        self._numbers = itertools.count()
        self._preparing = threading.Lock()
        self._prepared: NodeReady | NodeFault | None = None

    def prepare(
        self, spec: ContainerSpec, snapshot: Any, notice: Callable[[str], None]
    ) -> NodeReady | NodeFault:
        """Prepare the node's image and project once. Concurrent callers wait for the first."""
        with self._preparing:
            try:
                self._prepared = self._prepared or self._prepare(spec, snapshot, notice)
            except RayError as error:
                if isinstance(error, RayActorError) and not error.actor_init_failed:
                    raise NodeLost(self) from error
                self._prepared = NodeFault(f"evalrun failed there: {gist(error)}.", _SAME_EVALRUN)
            return self._prepared

    def _prepare(
        self, spec: ContainerSpec, snapshot: Any, notice: Callable[[str], None]
    ) -> NodeReady | NodeFault:
        theirs = ray.get(self._actor.evalrun_version.remote())
        if theirs != (ours := version("evalrun-skills")):
            return NodeFault(
                f"It has evalrun {theirs}, and this machine has {ours}.", _SAME_EVALRUN
            )
        preparing = self._actor.prepare.remote(spec, snapshot)
        if not ray.wait([preparing], timeout=_SLOW_START_S)[0]:
            notice(f"Preparing {self.name}. Building its image takes a few minutes, once.")
        prepared: NodeReady | NodeFault = ray.get(preparing)
        return prepared

    @contextmanager
    def container(self, *, sealed: bool) -> Iterator["RemoteStream"]:
        stream = RemoteStream(self._actor, next(self._numbers))
        try:
            try:
                fault = ray.get(self._actor.start.remote(stream.number, sealed))
            except RayError as error:
                raise NodeLost(self) from error
            if fault:
                raise TrialError(fault.kind, fault.message, fix=fault.fix)
            yield stream
        finally:
            stream.shutdown()

    def close(self) -> None:
        with suppress(RayError):
            ray.get(self._actor.close.remote(), timeout=_CLOSING_S)
        ray.kill(self._actor)


class RemoteStream:
    """A container's streams, carried by calls to its node's actor.

    One call at a time runs in each direction, which keeps bytes in order and gives backpressure.
    """

    def __init__(self, actor: Any, number: int) -> None:
        self.number = number
        self._actor = actor
        self._unread = b""
        self._closed = False
        self.lost = False

    def recv(self, size: int) -> bytes:
        self._unread = self._unread or self._call(self._actor.read)
        data, self._unread = self._unread[:size], self._unread[size:]
        return data

    def sendall(self, data: bytes) -> None:
        if not self._call(self._actor.write, data):
            raise BrokenPipeError

    def shutdown(self, how: int = 0) -> None:
        if not self._closed:
            self._closed = True
            self._actor.stop.remote(self.number)

    def _call(self, method: Any, *arguments: bytes) -> Any:
        """Closing wakes the caller, even before Ray has noticed that a node is dead."""
        answer = None if self._closed else method.remote(self.number, *arguments)
        while answer is not None and not self._closed:
            try:
                return ray.get(answer, timeout=_POLL_S)
            except GetTimeoutError:
                continue
            except RayError as error:
                self.lost = True
                raise ConnectionResetError from error
        raise ConnectionAbortedError
