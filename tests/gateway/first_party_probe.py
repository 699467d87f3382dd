"""Runs in a container with no network, whose hosts file gives the API's name to loopback.

For each set of variables given, prints Claude Code's first model request and the hosts it called.
"""

import json
import os
import shutil
import ssl
import subprocess
import sys
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

HOME, CERTIFICATE = Path("/tmp/home"), "/tmp/api.pem"
bodies, hosts = [], set()


class Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        hosts.add(self.headers["host"])
        body = self.rfile.read(int(self.headers.get("content-length", 0)))
        if self.path.startswith("/v1/messages"):
            bodies.append(json.loads(body))
        self.send_error(404)

    do_GET = do_POST

    def log_message(self, *_):
        pass


def serve(port, context=None):
    server = ThreadingHTTPServer(("127.0.0.1", port), Handler)
    if context:
        server.socket = context.wrap_socket(server.socket, server_side=True)
    threading.Thread(target=server.serve_forever, daemon=True).start()


def observe(variables):
    shutil.rmtree(HOME, ignore_errors=True)
    HOME.mkdir()
    env = {"PATH": os.environ["PATH"], "HOME": str(HOME), "NODE_EXTRA_CA_CERTS": CERTIFICATE}
    env |= {"CLAUDE_CODE_DISABLE_NONESSENTIAL_TRAFFIC": "1", "CLAUDE_CODE_MAX_RETRIES": "0"}
    bodies.clear()
    hosts.clear()
    subprocess.run(["claude", "-p"], input=b"hi", env=env | variables, capture_output=True)
    return {"body": bodies[0], "hosts": sorted(hosts)}


if __name__ == "__main__":
    job = json.loads(sys.argv[1])
    Path(CERTIFICATE).write_text(job["certificate"])
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(CERTIFICATE)
    serve(443, tls)
    serve(8080)
    print(json.dumps([observe(variables) for variables in job["variants"]]))
