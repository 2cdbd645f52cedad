"""A real RabbitMQ of the tests' own on loopback, and a stand-in for the ECP network behind it."""

import os
import shutil
import signal
import socket
import subprocess
import tempfile
import threading
import uuid
from contextlib import closing, contextmanager, suppress
from pathlib import Path

import pytest
from proton import ConnectionException, Message, Terminus, Timeout
from proton.reactor import LinkOption
from proton.utils import BlockingConnection, ConnectionClosed, LinkDetached

from adapter.cli.demo.sandbox import free_port
from tests.support.authority import Authority
from tests.support.daemons import eventually

SERVER = Path("/usr/lib/rabbitmq/bin/rabbitmq-server")
USER, PASSWORD = "tieline", "never-to-be-logged"


class Durable(LinkOption):
    """A link option that makes the queue survive a restart of the broker."""

    def apply(self, link):
        (link.target if link.is_sender else link.source).durability = Terminus.DELIVERIES


class Rabbit:
    """A temporary RabbitMQ broker that speaks AMQP 1.0, with and without TLS."""

    def __enter__(self):
        if not (SERVER.exists() and shutil.which("epmd")):
            (pytest.fail if os.environ.get("CI") else pytest.skip)("RabbitMQ is not installed")
        self.folder = Path(tempfile.mkdtemp(prefix="tieline-rabbit-"))
        self.port, self.tls_port, self._epmd_port, cluster_port = (free_port() for _ in range(4))
        self.authority = Authority(self.folder, "ca")
        certificate = self.authority.issue("broker")
        (self.folder / "plugins").write_text("[rabbitmq_amqp1_0].")
        (self.folder / "rabbitmq.conf").write_text(
            f"listeners.tcp.1 = 127.0.0.1:{self.port}\nlisteners.ssl.1 = 127.0.0.1:{self.tls_port}\n"
            f"ssl_options.certfile = {certificate}\nssl_options.keyfile = {certificate}\n"
            f"ssl_options.cacertfile = {self.authority.path}\nssl_options.verify = verify_peer\n"
            f"default_user = {USER}\ndefault_pass = {PASSWORD}\n"
            "distribution.listener.interface = 127.0.0.1\ndisk_free_limit.absolute = 1MB\n"
        )
        self._environment = {
            "PATH": os.environ["PATH"],
            "HOME": str(self.folder),
            "LANG": "C.UTF-8",
            "ERL_EPMD_PORT": str(self._epmd_port),
            "ERL_EPMD_ADDRESS": "127.0.0.1",
            "RABBITMQ_NODENAME": "test@localhost",
            "RABBITMQ_DIST_PORT": str(cluster_port),
            "RABBITMQ_CONF_ENV_FILE": str(self.folder / "none"),
            "RABBITMQ_CONFIG_FILE": str(self.folder / "rabbitmq.conf"),
            "RABBITMQ_ENABLED_PLUGINS_FILE": str(self.folder / "plugins"),
            "RABBITMQ_MNESIA_BASE": str(self.folder / "data"),
            "RABBITMQ_LOG_BASE": str(self.folder / "logs"),
        }
        # The broker would otherwise start an epmd of its own, which would outlive it.
        self._epmd = subprocess.Popen(["epmd"], env=self._environment)
        self.start()
        return self

    def __exit__(self, *_):
        self.kill()
        self._epmd.kill()
        self._epmd.wait()
        shutil.rmtree(self.folder)

    def start(self):
        with (self.folder / "log").open("ab") as log:
            options = {"env": self._environment, "cwd": self.folder, "start_new_session": True}
            self._process = subprocess.Popen([SERVER], stdout=log, stderr=log, **options)
        eventually(self._answers, 120)

    def _answers(self):
        assert self._process.poll() is None, (self.folder / "log").read_text()[-3000:]
        with suppress(OSError), socket.create_connection(("127.0.0.1", self.tls_port), 1):
            return True

    def kill(self):
        os.killpg(self._process.pid, signal.SIGKILL)
        self._process.wait()

    def connect(self):
        url, login = f"amqp://127.0.0.1:{self.port}", {"user": USER, "password": PASSWORD}
        return closing(BlockingConnection(url, 30, allowed_mechs="PLAIN", allow_insecure_mechs=True, **login))  # fmt: skip

    def put(self, queue, body, correlation_id=None, inferred=True, **properties):
        message = Message(body, durable=True, inferred=inferred, properties=properties)
        message.correlation_id = correlation_id
        with self.connect() as line:
            line.create_sender(queue, options=Durable()).send(message)

    def put_encoded(self, queue, encoded):
        """Send these very bytes, for a message that Proton would not write."""
        with self.connect() as line:
            sender = line.create_sender(queue, options=Durable())
            delivery = sender.link.delivery(sender.link.delivery_tag())
            sender.link.stream(encoded)
            sender.link.advance()
            line.wait(lambda: delivery.settled)

    def take(self, queue, count=1):
        with self.connect() as line:
            receiver, found = line.create_receiver(queue, options=Durable()), []
            for _ in range(count):
                found.append(receiver.receive())
                receiver.accept()
            line.wait(lambda: not line.conn.transport.pending())
        return found

    def settings(self, prefix, tls=False, **more):
        """An [amqp] table with queues of its own."""
        (self.folder / "password").write_text(f"{PASSWORD}\n")
        url = f"amqps://127.0.0.1:{self.tls_port}" if tls else f"amqp://127.0.0.1:{self.port}"
        values = {"url": url, "username": USER, "password_file": str(self.folder / "password")}
        if tls:
            values |= {"ca": str(self.authority.path), "certificate": str(self.authority.issue(prefix))}  # fmt: skip
        values |= {
            queue: f"{prefix}.{queue}" for queue in ("outbox", "inbox", "reply", "status")
        } | more
        return "[amqp]\n" + "".join(f"{key} = {value!r}\n" for key, value in values.items())

    @contextmanager
    def network(self, *codes):
        """Carries each endpoint's outbox to the inbox that it is addressed to, at least once."""
        done = threading.Event()
        threads = [threading.Thread(target=self._carry, args=(code, done)) for code in codes]
        for thread in threads:
            thread.start()
        try:
            yield
        finally:
            done.set()
            for thread in threads:
                thread.join()

    def _carry(self, code, done):
        while not done.wait(0.1):
            with suppress(ConnectionException, ConnectionClosed, LinkDetached, Timeout), self.connect() as line:  # fmt: skip
                outbox, senders = line.create_receiver(f"{code}.outbox", options=Durable()), {}
                while not done.is_set():
                    try:
                        sent = outbox.receive(0.1)
                    except Timeout:
                        continue
                    for queue, message in _carried(code, sent):
                        if queue not in senders:
                            senders[queue] = line.create_sender(queue, options=Durable())
                        senders[queue].send(message)
                    outbox.accept()


def _carried(code, sent):
    """Yield each queue and message that the ECP network makes of one sent message."""
    name = {"messageID": str(uuid.uuid5(uuid.NAMESPACE_OID, f"{code}{sent.correlation_id}"))}
    arriving = sent.properties | name | {"senderCode": code}
    yield f"{sent.properties['receiverCode']}.inbox", Message(sent.body, durable=True, inferred=True, properties=arriving)  # fmt: skip
    yield (
        f"{code}.reply",
        Message(durable=True, correlation_id=sent.correlation_id, properties=name),
    )
    yield f"{code}.status", Message("DELIVERED", durable=True, properties=name)
