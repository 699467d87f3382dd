"""Joining a Ray cluster that is already running. evalrun never starts one."""

import logging
import os
import re
import socket
from contextlib import chdir

from runner.errors import UnavailableError, UsageError
from runner.extras import install_fix
from runner.text import one_line

_HOST_AND_PORT = re.compile(r"(?:\[([0-9a-fA-F:.]+)\]|([\w.-]+)):(\d{1,5})", re.ASCII)
_JOIN = (
    "Run evalrun on a machine of the cluster, or first join this one to it with "
    "`ray start --address HOST:PORT --num-cpus 0`."
)


def connect(address: str) -> None:
    """Join the cluster for the rest of the process, which may make several runs."""
    if address == "auto":
        address = os.environ.get("RAY_ADDRESS") or address  # As Ray would, but checked.
    if address != "auto":
        _check_reachable(address)
    # Otherwise a call that came after Ray's own exit handler would start a cluster here.
    os.environ["RAY_ENABLE_AUTO_CONNECT"] = "0"
    # Ray would otherwise try twenty times, for 40 s each, at a port that is not its head's.
    os.environ.setdefault("RAY_NUM_REDIS_GET_RETRIES", "1")
    try:
        import ray
    except ImportError:
        raise UnavailableError(
            "--ray needs Ray, which is not installed.",
            fix=f"Its version must be the cluster's. {install_fix('ray')}",
        ) from None
    if ray.is_initialized():
        return
    # Whatever `log_to_driver` says, news of a lost node would be printed into --json's output.
    ray._private.worker._worker_logs_enabled = False
    try:
        # Ray puts the current folder first on its workers' import path, and it is the user's.
        with chdir("/"):
            ray.init(address, log_to_driver=False, logging_level=logging.CRITICAL)
    except (OSError, RuntimeError, ValueError, ray.exceptions.RayError) as error:
        cause = gist(error.__cause__ or error)
        names_its_own_fix = "ray get-auth-token" in cause
        raise UnavailableError(
            f"The Ray cluster at {address} could not be joined: {cause}.",
            fix="" if names_its_own_fix else f"Check the port. {_JOIN}",
        ) from error


def gist(error: BaseException) -> str:
    """Return a Ray error's message in one line: of a traceback, only the last."""
    text = str(error).strip()
    return one_line(text.rpartition("\n")[2] if '  File "' in text else text, 700).rstrip(".")


def _check_reachable(address: str) -> None:
    """Check the address first: Ray is slow to fail, and would start a cluster for `local`."""
    parts = _HOST_AND_PORT.fullmatch(address)
    if not parts or int(parts[3]) > 65535:
        raise UsageError(
            f"The Ray address {address!r} is neither the head node's HOST:PORT nor auto.",
            fix=_JOIN if "://" in address else "Give it as `ray start --address` takes it.",
        )
    try:
        socket.create_connection((parts[1] or parts[2], int(parts[3])), timeout=10).close()
    except (OSError, UnicodeError) as error:
        raise UnavailableError(
            f"No Ray cluster answers at {address}: {getattr(error, 'strerror', None) or error}.",
            fix="Check the address with `ray status`.",
        ) from error
