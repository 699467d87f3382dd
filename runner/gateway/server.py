"""The only way out of a sealed trial. It listens on no port: each connection is a socket pair.

container ─relay→ GatewaySession.connect()       → the API, with the real secret swapped in
          ─relay→ GatewaySession.connect_proxy() → the allowed hosts
"""

import secrets
import socket
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Self

import h11

from runner.auth.credentials import Credential, Credentials
from runner.errors import UsageError
from runner.gateway.connection import CONNECTION_ERRORS, GatewayError, HttpConnection, OpenSockets
from runner.gateway.model_calls import ModelCall, ModelCalls
from runner.gateway.profile import ApiProfile
from runner.gateway.proxy import HostRule, Proxy
from runner.gateway.upstream import Upstream

_MAX_CONNECTIONS = 128
_Answer = Callable[[HttpConnection, h11.Request], None]


class Gateway:
    """The gateway for one run. Raises UsageError at once for settings that it cannot seal."""

    def __init__(
        self, credentials: Credentials, api: ApiProfile, *, allow_hosts: Sequence[str] = ()
    ) -> None:
        if not (credential := credentials.current()).sealable:
            raise UsageError(
                f"A trial that uses {credential.label} cannot be sealed.",
                fix="Pass --network full.",
            )
        self._credentials = credentials
        self._rules = [HostRule.parse(text) for text in allow_hosts]
        self._upstream = Upstream(api)
        self._trials: set[OpenSockets] = set()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for sockets in self._trials.copy():
            sockets.close_all()
        self._upstream.close()

    @contextmanager
    def admit(self) -> Iterator["GatewaySession"]:
        """Open one trial's session. On exit all its connections close, upstream ones included."""
        real = self._credentials.current()
        prefix = self._upstream.profile.placeholder_prefix
        stand_in = real.with_placeholder(f"{prefix}-evalrun-placeholder-{secrets.token_hex(16)}")
        sockets = OpenSockets()
        calls = ModelCalls(self._upstream, self._credentials, stand_in.secret, sockets)
        self._trials.add(sockets)
        try:
            yield GatewaySession(stand_in, calls, Proxy(self._rules, sockets), sockets)
        finally:
            sockets.close_all()
            self._trials.discard(sockets)


class GatewaySession:
    """Opens one trial's connections to the gateway. The caller closes the sockets."""

    def __init__(
        self, credential: Credential, calls: ModelCalls, proxy: Proxy, sockets: OpenSockets
    ) -> None:
        self.credential = credential
        """Holds a placeholder that only this session's connections accept."""
        self._calls = calls
        self._proxy = proxy
        self._sockets = sockets
        self._free_slots = threading.Semaphore(_MAX_CONNECTIONS)

    @property
    def refused_hosts(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(self._proxy.refused))

    @property
    def retry_after_s(self) -> float | None:
        """The last wait that the API asked for with a 429 or 529."""
        return self._calls.retry_after_s

    @property
    def last_call(self) -> ModelCall | None:
        return self._calls.last_call

    def connect(self) -> socket.socket:
        """A connection to the model API."""
        return self._open(self._calls.answer)

    def connect_proxy(self) -> socket.socket:
        """A connection to an HTTP proxy that reaches only the allowed hosts."""
        return self._open(self._proxy.answer)

    def _open(self, answer: _Answer) -> socket.socket:
        theirs, ours = socket.socketpair()
        if self._free_slots.acquire(blocking=False):
            threading.Thread(target=self._serve, args=(ours, answer), daemon=True).start()
        else:
            ours.close()
        return theirs

    def _serve(self, sock: socket.socket, answer: _Answer) -> None:
        client = HttpConnection(sock, h11.SERVER)
        try:
            with sock, suppress(*CONNECTION_ERRORS), self._sockets.track(sock):
                _serve_requests(client, answer)
        finally:
            self._free_slots.release()


def _serve_requests(client: HttpConnection, answer: _Answer) -> None:
    try:
        while True:
            answer(client, client.request())
            if not client.start_next_exchange():
                return
    except GatewayError as rejection:
        client.send_error(rejection)
