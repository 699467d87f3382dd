"""Asking Ray where a trial is to run.

A placement group reserves a trial's share of a node with no worker process to start, and waits its
turn among the cluster's other work.
"""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import ray
from ray.util.placement_group import placement_group, placement_group_table, remove_placement_group

from runner.errors import Cancelled, UnavailableError
from runner.sandbox.ray.actor import NodeFault

TRIAL_RESOURCES = {"CPU": 0.25, "memory": 400 * 2**20}
"""What one trial reserves. It needs little CPU, as it mostly waits for the model."""
MAX_WAIT_S = 600
"""How long a run with no trial running waits for capacity. An autoscaler needs minutes."""
_NOTICE_AFTER_S = 10


def living_nodes() -> dict[str, dict[str, Any]]:
    nodes = ray.nodes()  # type: ignore[no-untyped-call]
    return {node["NodeID"]: node for node in nodes if node["Alive"]}


def trials_that_fit(node: dict[str, Any]) -> int:
    return int(
        min(node["Resources"].get(name, 0) // need for name, need in TRIAL_RESOURCES.items())
    )


class Placement:
    """Reserves a share of a node for each trial, avoiding nodes that cannot run them."""

    def __init__(self, notice: Callable[[str], None]) -> None:
        self._notice = notice
        self._unfit: dict[str, NodeFault] = {}
        self._held: set[object] = set()
        self._last_held = time.monotonic()
        self._notice_once = threading.Semaphore(1)
        self._of_thread = threading.local()
        self.closed = False

    def avoid(self, node_id: str, why: NodeFault) -> bool:
        """Place no more trials on a node. Returns False if it was already avoided."""
        return self._unfit.setdefault(node_id, why) is why

    @contextmanager
    def take(self) -> Iterator[str]:
        """Gives the node's id. A trial's second sandbox shares its place, as a full cluster
        would otherwise have it wait for itself."""
        if node_id := getattr(self._of_thread, "node_id", None):
            yield node_id
            return
        group = self._reserve()
        self._held.add(group)
        try:
            self._of_thread.node_id = placement_group_table(group)["bundles_to_node_id"][0]
            yield self._of_thread.node_id
        finally:
            self._of_thread.node_id = None
            self._last_held = time.monotonic()
            self._held.remove(group)
            remove_placement_group(group)

    def _reserve(self) -> Any:
        unfit, asked_at = list(self._unfit), time.monotonic()
        selector = [{"ray.io/node-id": f"!in({','.join(unfit)})"}] if unfit else None
        group = placement_group([TRIAL_RESOURCES], "SPREAD", bundle_label_selector=selector)
        try:
            while not group.wait(1):
                self._check_wait(time.monotonic() - max(asked_at, self._last_held))
        except BaseException:
            remove_placement_group(group)
            raise
        return group

    def _check_wait(self, waited_s: float) -> None:
        if self.closed:
            raise Cancelled
        if self._held:
            return
        usable = {name for name, node in living_nodes().items() if trials_that_fit(node)}
        if usable and usable <= self._unfit.keys():
            fault = self._unfit[min(usable)]
            raise UnavailableError(
                f"No node of the Ray cluster can run trials. {fault.message}", fix=fault.fix
            )
        if waited_s > MAX_WAIT_S:
            raise UnavailableError(
                f"The Ray cluster has had no room for a trial in {MAX_WAIT_S // 60} minutes.",
                fix="See `ray status`: a trial needs a quarter of a CPU and 400 MB.",
            )
        if waited_s > _NOTICE_AFTER_S and self._notice_once.acquire(blocking=False):
            self._notice("Waiting for room on the Ray cluster.")
