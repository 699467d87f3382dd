"""Loopback servers for the gateway to talk to, and a client that talks through it."""

import http.client
import select
import socket
import ssl
import subprocess
import threading
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from runner.auth.credentials import find_credentials
from runner.gateway.server import Gateway
from runner.hosts.agents.claude_code.api import messages_api


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def handle(self):
        self.server.connections += 1
        with suppress(OSError):
            super().handle()

    def _answer(self):
        body = self.rfile.read(int(self.headers.get("content-length", 0)))
        self.server.seen.append((self.command, self.path, self.headers, body))
        self.server.answer(self)

    do_GET = do_POST = do_CONNECT = _answer

    def reply(self, status=200, body=b"ok", **headers):
        self.send_response(status)
        for name, value in (headers | {"content_length": len(body)}).items():
            self.send_header(name.replace("_", "-"), value)
        self.end_headers()
        self.wfile.write(body)

    def start_events(self):
        self.wfile.write(b"HTTP/1.1 200 OK\r\ntransfer-encoding: chunked\r\n\r\n5\r\nfirst\r\n")

    def tunnel_to(self, port):
        with socket.create_connection(("127.0.0.1", port)) as far:
            self.wfile.write(b"HTTP/1.1 200 OK\r\n\r\n")
            other = {far: self.connection, self.connection: far}
            while data := (ready := select.select(list(other), [], [])[0][0]).recv(65536):
                other[ready].sendall(data)
        self.close_connection = True

    def log_message(self, *_):
        pass


@contextmanager
def serving(answer=_Handler.reply, certificate=None):
    with ThreadingHTTPServer(("127.0.0.1", 0), _Handler) as server:
        server.answer, server.seen, server.connections = answer, [], 0
        server.url = f"http://127.0.0.1:{server.server_port}"
        if certificate:
            tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            tls.load_cert_chain(certificate)
            server.socket = tls.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()


def self_signed(folder, name, purpose="serverAuth"):
    """One file that holds a certificate for `name` and its key."""
    key, certificate = folder / "key.pem", folder / f"{name}.pem"
    command = f"openssl req -x509 -newkey rsa:2048 -nodes -days 2 -subj /CN={name}".split()
    command += ["-addext", f"subjectAltName=DNS:{name}", "-addext", f"extendedKeyUsage={purpose}"]
    subprocess.run([*command, "-keyout", key, "-out", certificate], check=True, capture_output=True)
    certificate.write_text(certificate.read_text() + key.read_text())
    return certificate


def over(sock):
    client = http.client.HTTPConnection("127.0.0.1", 1)
    client.sock, client.auto_open = sock, False
    sock.settimeout(20)
    return client


def post(ticket, path="/v1/messages", *, client=None, headers=None, body=b"{}", method="POST"):
    client = client or over(ticket.connect())
    headers = {"x-api-key": ticket.credential.secret} if headers is None else headers
    client.request(method, path, body, headers)
    return client.getresponse()


def open_gateway(cloud=False, **options):
    """A gateway to the Messages API, with the credential that a run would find."""
    credentials = find_credentials(cloud=cloud)
    return Gateway(credentials, messages_api(credentials.current()), **options)
