"""Other ways in to the real engine: a socket of the test's own, TLS and ssh, all on loopback."""

import asyncio
import os
import shlex
import shutil
import socket
import ssl
import subprocess
import sys
import threading
from contextlib import contextmanager, suppress
from pathlib import Path

from tests.support import missing, write


def tool(name):
    return shutil.which(name, path=f"{os.environ['PATH']}:/usr/sbin") or missing(name)


def run(*command, cwd=None):
    subprocess.run([tool(command[0]), *command[1:]], cwd=cwd, check=True, capture_output=True)


@contextmanager
def relay(client, *, path=None, tls=None):
    """Pass connections on to `client`'s engine, from the socket `path` or the port it yields."""
    adapter = client.api.get_adapter(client.api.base_url)
    if not hasattr(adapter, "dial"):
        missing("an engine behind a Unix socket or ssh")
    writers = []

    async def copy(reader, writer):
        with suppress(OSError):
            while data := await reader.read(65536):
                writer.write(data)
                await writer.drain()
        writer.close()

    async def serve(reader, writer):
        from_engine, to_engine = await asyncio.open_connection(sock=adapter.dial())
        writers.extend((writer, to_engine))
        await asyncio.gather(copy(reader, to_engine), copy(from_engine, writer))

    async def stop():
        server.close()
        for writer in writers:
            writer.transport.abort()
        await asyncio.gather(*asyncio.all_tasks() - {asyncio.current_task()})

    loop = asyncio.new_event_loop()
    if path:
        path.parent.mkdir(parents=True, exist_ok=True)
        server = loop.run_until_complete(asyncio.start_unix_server(serve, path))
    else:
        server = loop.run_until_complete(asyncio.start_server(serve, "127.0.0.1", 0, ssl=tls))
    thread = threading.Thread(target=loop.run_forever, daemon=True)
    thread.start()
    try:
        yield None if path else server.sockets[0].getsockname()[1]
    finally:
        asyncio.run_coroutine_threadsafe(stop(), loop).result(30)
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()


def certificates(folder):
    """Fill `folder` as DOCKER_CERT_PATH, and give a server's context that demands its cert.pem."""
    folder.mkdir(parents=True)
    config = """
        [req]
        distinguished_name = name
        [name]
        [authority]
        basicConstraints = critical,CA:true
        keyUsage = keyCertSign
        subjectKeyIdentifier = hash
        [leaf]
        subjectAltName = IP:127.0.0.1
        authorityKeyIdentifier = keyid
    """
    write(folder, {"config": config})
    for command in (
        "req -config config -x509 -extensions authority -newkey rsa:2048 -nodes -subj /CN=authority"
        " -keyout ca-key.pem -out ca.pem",
        "req -config config -newkey rsa:2048 -nodes -subj /CN=leaf -keyout key.pem -out request",
        "x509 -req -sha256 -in request -CA ca.pem -CAkey ca-key.pem -set_serial 2"
        " -extfile config -extensions leaf -out cert.pem",
    ):
        run("openssl", *command.split(), cwd=folder)
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH, cafile=folder / "ca.pem")
    context.load_cert_chain(folder / "cert.pem", folder / "key.pem")
    context.verify_mode = ssl.CERT_REQUIRED
    return context


def ssh_server(folder, monkeypatch):
    """Make `ssh engine` log in to a real sshd that ssh starts itself, and that opens no port."""
    if sys.platform != "linux":
        missing("Linux's sshd")
    for key in ("host", "user"):
        run("ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", folder / key)
    if os.getuid() == 0:
        Path("/run/sshd").mkdir(exist_ok=True)  # Its service would make this.
    server = f"""
        HostKey {folder}/host
        AuthorizedKeysFile {folder}/user.pub
        StrictModes no
        SetEnv HOME={folder} PATH={Path(tool("docker")).parent}:/usr/bin:/bin
        ForceCommand env -i PATH="$PATH" HOME="$HOME" sh -c "$SSH_ORIGINAL_COMMAND"
    """
    client = f"""
        ProxyCommand {tool("sshd")} -i -f {folder}/sshd_config
        IdentityFile {folder}/user
        IdentitiesOnly yes
        UserKnownHostsFile {folder}/known_hosts
        BatchMode yes
    """
    # ssh reads the config of the account's home, whatever HOME says, so name ours.
    wrapper = f'#!/bin/sh\nexec {shlex.quote(tool("ssh"))} -F {folder}/ssh_config "$@"\n'
    known = "* " + (folder / "host.pub").read_text()
    files = {"sshd_config": server, "ssh_config": client, "known_hosts": known, "bin/ssh": wrapper}
    write(folder, files)
    (folder / "bin/ssh").chmod(0o755)
    monkeypatch.setenv("PATH", f"{folder}/bin:{os.environ['PATH']}")


@contextmanager
def dead_socket(path, *, listening=False):
    """What a stopped engine leaves behind or, `listening`, one that hangs."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with socket.socket(socket.AF_UNIX) as unanswered:
        unanswered.bind(str(path))
        if listening:
            unanswered.listen()
        yield


@contextmanager
def closed_port():
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield held.getsockname()[1]
