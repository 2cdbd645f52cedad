"""A real nginx of the tests' own on loopback, in front of a daemon."""

import os
import shutil
import socket
import subprocess
import tempfile
from contextlib import contextmanager, suppress
from pathlib import Path

from adapter.cli.client import Client
from adapter.cli.demo.sandbox import free_port
from tests.support.authority import Authority
from tests.support.daemons import eventually
from tests.support.programs import DEPLOY, program


def _shipped(port, upstream, certificate):
    """The shipped file, with only its addresses and file names changed."""
    text = (DEPLOY / "nginx.conf").read_text()
    for old, new in (
        ("listen 443", f"listen 127.0.0.1:{port}"),
        ("server 127.0.0.1:8400", f"server {upstream}"),
        ("/etc/tieline/tls/certificate.pem", certificate),
        ("/etc/tieline/tls/key.pem", certificate),
    ):
        assert old in text
        text = text.replace(old, str(new))
    return text


@contextmanager
def nginx(daemon, shipped=True):
    """Yield a client without a token. Unless `shipped`, nginx has its defaults and no TLS."""
    port, upstream = free_port(), daemon.settings.node.listen
    with tempfile.TemporaryDirectory(prefix="tieline-nginx-") as name:
        folder = Path(name)
        if os.getuid() == 0:
            shutil.chown(folder, "nobody")  # Root's nginx runs its workers as this user.
        authority = Authority(folder, "ca")
        server = (
            f"server {{ listen 127.0.0.1:{port}; location / {{ proxy_pass http://{upstream}; }} }}"
        )
        if shipped:
            server = _shipped(port, upstream, authority.issue("proxy"))
        kinds = "client_body", "proxy", "fastcgi", "scgi", "uwsgi"
        paths = "".join(f"{kind}_temp_path {folder}/{kind};" for kind in kinds)
        (folder / "nginx.conf").write_text(
            f"daemon off; pid {folder}/pid; events {{}} http {{ access_log off; {paths}\n{server} }}"
        )
        process = subprocess.Popen([program("nginx"), "-e", "stderr", "-c", folder / "nginx.conf"])

        def listens():
            assert process.poll() is None
            with suppress(OSError), socket.create_connection(("127.0.0.1", port), 1):
                return True

        try:
            eventually(listens)
            scheme = "https" if shipped else "http"
            yield Client(f"{scheme}://127.0.0.1:{port}", tls=authority.client())
        finally:
            process.terminate()
            process.wait()


def through(proxy, client):
    """Return a client of the proxy with another client's token."""
    return Client(proxy.url, client.token, proxy.tls)
