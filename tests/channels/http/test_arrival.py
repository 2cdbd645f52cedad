import signal
import socket
import sys
import time
from datetime import UTC, datetime, timedelta
from http.client import HTTPResponse

import pytest


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux says when data arrived")
def test_a_message_is_stamped_when_it_arrived_though_the_daemon_was_busy(daemon):
    node = daemon("hu-hr-daily", start=None)
    head = f"POST /api/v1/documents HTTP/1.1\r\nHost: x\r\nAuthorization: Bearer {node.operator.token}\r\nContent-Length: 2\r\n\r\n"
    stamps = []
    # The timer's own look at the clock may get in first after a pause, but not every time.
    while len(stamps) < 5 and not any(stamps):
        with socket.create_connection(node.settings.node.address) as connection:
            node.process.send_signal(signal.SIGSTOP)
            connection.sendall(f"{head}no".encode())
            time.sleep(0.2)
            resumed = datetime.now(UTC)
            node.process.send_signal(signal.SIGCONT)
            reply = HTTPResponse(connection)
            reply.begin()
        stamps.append(
            datetime.fromisoformat(reply.headers["Tieline-Stamp"])
            < resumed - timedelta(seconds=0.1)
        )
    assert any(stamps)
