"""Messages in several sections, over a real socket. RabbitMQ 3.10 would reverse their order."""

import queue
import threading
from hashlib import sha256

import pytest
from proton import Message
from proton.handlers import MessagingHandler
from proton.reactor import Container

from adapter.cli.demo.sandbox import free_port
from tests.support.daemons import eventually, post
from tests.support.desk import as_bytes
from tests.support.market import MONDAY, A, bids, capacity, when


class Peer(MessagingHandler):
    """Stands for the broker: it accepts every link, and sends what is in `inbox` unchanged."""

    def __init__(self):
        super().__init__()
        self.address, self.inbox, self.done = f"127.0.0.1:{free_port()}", queue.SimpleQueue(), False
        self._link = None

    def on_start(self, event):
        event.container.listen(self.address)
        self.on_timer_task(event)

    def on_link_opening(self, event):
        event.link.source.copy(event.link.remote_source)
        event.link.target.copy(event.link.remote_target)
        if event.link.source.address == "ecp.endpoint.inbox":
            self._link = event.link

    def on_timer_task(self, event):
        if self.done:
            return event.container.stop()
        if self._link and not self.inbox.empty():
            self._link.delivery(self._link.delivery_tag())
            self._link.stream(self.inbox.get())
            self._link.advance()
        return event.container.schedule(0.05, self)


@pytest.fixture
def peer():
    peer = Peer()
    thread = threading.Thread(target=Container(peer).run)
    thread.start()
    yield peer
    peer.done = True
    thread.join()


def test_a_body_is_read_whole_or_else_rejected_with_an_alarm(peer, daemon):
    node = daemon("hu-hr-daily", tables=f'[amqp]\nurl = "amqp://{peer.address}"\n')
    post(node.operator, capacity(100))
    node.register(A, "A")
    node.operator.call("PUT", f"/api/v1/parties/{A}/amqp", {"code": "ALPHA"})
    node.at(when(MONDAY, "09:00"))
    bid = as_bytes(bids(A, (10, 5))) + b" " * 200_000  # It takes several frames.
    pieces = bid[:100], b"", bid[100:-1], bid[-1:]
    encoded = bytes(Message(properties={"senderCode": "ALPHA"}).encode())
    encoded += b"".join(b"\x00\x53\x75\xb0" + len(piece).to_bytes(4) + piece for piece in pieces)
    peer.inbox.put(encoded + b"\x00\x53\x77\xa1\x04text")
    peer.inbox.put(encoded)
    (entry,) = eventually(lambda: node.entries(direction="in", party=A))
    assert (entry.outcome, entry.digest) == ("accepted", sha256(bid).digest())
    assert "not all data" in eventually(lambda: node.alarms().get("amqp/rejected"))
