"""The only way out of a sealed trial. It listens on no port: each connection is a socket pair.

container ─relay→ Ticket.connect()       → the API, with the real secret swapped in
          ─relay→ Ticket.connect_proxy() → the allowed hosts
"""

import secrets
import socket
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Self

import h11

from runner.access.credential import SUBSCRIPTION_PREFIX
from runner.access.credentials import Credential, Credentials
from runner.access.endpoint import DEFAULT_BASE_URL, base_url
from runner.access.gateway.api import Api
from runner.access.gateway.messages import ModelCalls
from runner.access.gateway.peer import BROKEN, OpenSockets, Peer, Refusal
from runner.access.gateway.proxy import HostRule, Proxy
from runner.errors import UsageError

# Behind any base URL but Anthropic's own, some versions of Claude Code switch tool search off.
# _CLAUDE_CODE_ASSUME_FIRST_PARTY_BASE_URL is no help: with it, Claude Code also calls routes that a
# sealed trial cannot reach, and waits some 18 seconds for them.
SEALED_ENV = {"ENABLE_TOOL_SEARCH": "true"}

_MOST_CONNECTIONS = 128
_Answer = Callable[[Peer, h11.Request], None]


class Gateway:
    """Serves one run. Raises UsageError at once for anything that it cannot seal."""

    def __init__(self, credentials: Credentials, *, allow_hosts: Sequence[str] = ()) -> None:
        if not (credential := credentials.current()).sealable:
            raise UsageError(
                f"A trial that uses {credential.label} cannot be sealed.",
                fix="Pass --network full.",
            )
        url = base_url() or DEFAULT_BASE_URL
        self._credentials = credentials
        self._rules = [HostRule.parse(text) for text in allow_hosts]
        self._api = Api(url)
        self._trials: set[OpenSockets] = set()
        self.env = dict(SEALED_ENV) if url == DEFAULT_BASE_URL else {}
        """What a sealed Claude Code needs in order to act as an unsealed one would."""
        if not allow_hosts:
            # It can then make no TLS connection, and reading the system's certificates is slow.
            self.env["CLAUDE_CODE_CERT_STORE"] = "bundled"

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for sockets in self._trials.copy():
            sockets.cut()
        self._api.close()

    @contextmanager
    def admit(self) -> Iterator["Ticket"]:
        """Serves one trial. On exit its connections are cut, those to the API included."""
        real = self._credentials.current()
        stand_in = real.with_placeholder(_placeholder_for(real))
        sockets = OpenSockets()
        calls = ModelCalls(self._api, self._credentials, stand_in.secret, sockets)
        self._trials.add(sockets)
        try:
            yield Ticket(stand_in, calls, Proxy(self._rules, sockets), sockets)
        finally:
            sockets.cut()
            self._trials.discard(sockets)


class Ticket:
    """One trial's way out. The caller closes the sockets that it is given."""

    def __init__(
        self, credential: Credential, calls: ModelCalls, proxy: Proxy, sockets: OpenSockets
    ) -> None:
        self.credential = credential
        """Holds a placeholder that only this ticket's connections accept."""
        self._calls = calls
        self._proxy = proxy
        self._sockets = sockets
        self._free_slots = threading.Semaphore(_MOST_CONNECTIONS)

    @property
    def refused_hosts(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(self._proxy.refused))

    @property
    def retry_after_s(self) -> float | None:
        """The last wait that the API asked for with a 429 or 529."""
        return self._calls.retry_after_s

    def connect(self) -> socket.socket:
        """A connection to the Messages API."""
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
        client = Peer(sock, h11.SERVER)
        try:
            with sock, suppress(*BROKEN), self._sockets.holding(sock):
                _converse(client, answer)
        finally:
            self._free_slots.release()


def _converse(client: Peer, answer: _Answer) -> None:
    try:
        while True:
            answer(client, client.request())
            if not client.start_next_exchange():
                return
    except Refusal as refusal:
        client.refuse(refusal)


def _placeholder_for(real: Credential) -> str:
    # Claude Code and its tools tell kinds of key apart by prefix.
    is_subscription = real.secret.startswith(SUBSCRIPTION_PREFIX)
    prefix = f"{SUBSCRIPTION_PREFIX}01" if is_subscription else "sk-ant-api03"
    return f"{prefix}-evalrun-placeholder-{secrets.token_hex(16)}"
