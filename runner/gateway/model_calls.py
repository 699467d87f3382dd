"""A sealed trial's model calls: checked, given the real secret, and streamed to the API."""

import hmac
import logging
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import h11

from runner.auth.credentials import Credential, Credentials
from runner.auth.redaction import could_be_real
from runner.errors import CredentialError
from runner.gateway.connection import (
    CONNECTION_ERRORS,
    GatewayError,
    Headers,
    HttpConnection,
    OpenSockets,
    end_to_end,
    header,
)
from runner.gateway.upstream import Upstream
from runner.llm.api_errors import seconds_to_wait

_log = logging.getLogger(__name__)
_LARGEST_BODY = 64 << 20  # Twice what the API takes.
_ASIDE = 0.25
"""A call under this share of the last one's size is not a turn of the conversation."""


@dataclass(frozen=True)
class ModelCall:
    """How one call to the model ended."""

    request_size: int
    status: int
    error: str = ""


class ModelCalls:
    """Forwards one trial's API requests, swapping its placeholder key for the real one."""

    def __init__(
        self, upstream: Upstream, credentials: Credentials, placeholder: str, sockets: OpenSockets
    ) -> None:
        self._upstream = upstream
        self._profile = upstream.profile
        self._secret_headers = {
            name.encode(): prefix.encode() for name, prefix in self._profile.secret_headers.items()
        }
        self._credentials = credentials
        self._placeholder = placeholder.encode()
        self._sockets = sockets
        self.retry_after_s: float | None = None
        self.last_call: ModelCall | None = None
        """The conversation's latest call, passing over asides such as naming the session."""

    def answer(self, client: HttpConnection, request: h11.Request) -> None:
        # Read before any error response: a client that is still sending would miss the answer.
        body = _read_body(client.body())
        route = request.target
        if not self._is_route(route):
            route = route.removeprefix(self._upstream.path_prefix)
        if request.method != b"POST" or not self._is_route(route):
            raise GatewayError(404, f"A sealed trial can call only {self._profile.name}.")
        self._require_placeholder(request)
        try:
            self._relay(client, request, route, body)
        except GatewayError as error:
            self._note(ModelCall(len(body), error.status, str(error)))
            raise

    def _note(self, call: ModelCall) -> None:
        if call.request_size >= (self.last_call or call).request_size * _ASIDE:
            self.last_call = call

    def _relay(
        self, client: HttpConnection, request: h11.Request, route: bytes, body: bytes
    ) -> None:

        for may_renew in (True, False):
            credential = self._current()
            headers = self._outgoing(request, credential, len(body))
            with self._upstream.post(route, headers, body, self._sockets) as (response, parts):
                rejected = response.status_code == 401
                if not (rejected and may_renew and self._credentials.renewed_since(credential)):
                    self._pass_on(client, response, parts, credential, len(body))
                    return

    def _is_route(self, target: bytes) -> bool:
        return target.partition(b"?")[0].decode("latin-1") in self._profile.routes

    def _outgoing(self, request: h11.Request, credential: Credential, length: int) -> Headers:
        headers = []
        for name, value in end_to_end(request, b"host", b"content-length", b"transfer-encoding"):
            scheme = self._secret_headers.get(name.lower())
            headers.append((name, value if scheme is None else scheme + credential.secret.encode()))
        return [*headers, (b"Content-Length", b"%d" % length)]

    def _require_placeholder(self, request: h11.Request) -> None:
        """Reject any key but the placeholder: another could leak data to that key's account."""
        matches = [
            hmac.compare_digest(value, self._secret_headers[name] + self._placeholder)
            for name, value in request.headers
            if name in self._secret_headers
        ]
        if not matches or not all(matches):
            raise GatewayError(
                401, "evalrun's gateway takes only this trial's own placeholder key."
            )

    def _current(self) -> Credential:
        try:
            return self._credentials.current()
        except CredentialError as error:
            raise GatewayError(401, str(error)) from None

    def _pass_on(
        self,
        client: HttpConnection,
        response: h11.Response,
        parts: Iterable[bytes],
        used: Credential,
        size: int,
    ) -> None:
        status = response.status_code
        request_id = header(response, b"request-id").decode("latin-1") or "no request id"
        _log.debug("The API answered a sealed trial with %d (%s)", status, request_id)
        if status in (429, 529):
            wait = seconds_to_wait(header(response, b"retry-after").decode("latin-1"))
            if wait is not None:
                self.retry_after_s = wait
        if 300 <= status < 400:
            raise GatewayError(
                502,
                f"The API answered {status}, a redirect, which evalrun's gateway never follows. "
                f"Set {self._profile.url_variable} to the final address, or pass --network full.",
            )
        if status >= 400 and could_be_real(used.secret):
            # Some servers quote the key that they turn down. The same length keeps the framing.
            parts = [_read_body(parts).replace(used.secret.encode(), b"*" * len(used.secret))]
        parts = [_read_body(parts)] if status >= 400 else parts
        said = b"".join(parts)[:4000].decode(errors="replace") if status >= 400 else ""
        self._note(ModelCall(size, status, said))
        client.respond(response, self._watched(parts, size))

    def _watched(self, parts: Iterable[bytes], size: int) -> Iterator[bytes]:
        try:
            yield from parts
        except CONNECTION_ERRORS:
            if not self._sockets.closed:
                self._note(ModelCall(size, 502, "The API's reply was cut off."))
            raise


def _read_body(parts: Iterable[bytes]) -> bytes:
    body = bytearray()
    for part in parts:
        body += part
        if len(body) > _LARGEST_BODY:
            raise GatewayError(
                413, f"evalrun's gateway takes at most {_LARGEST_BODY >> 20} MB a call."
            )
    return bytes(body)
