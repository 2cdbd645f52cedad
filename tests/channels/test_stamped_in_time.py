"""By every channel, what is stamped before a gate counts, however late it is decided."""

import sqlite3
import uuid
from base64 import b64encode
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from datetime import UTC, datetime

import EDX
import pytest

from adapter.archive.keys import load_keys
from adapter.channels.soap.iec_messages import Payload, put_request
from adapter.documents.xml.wrappings import SOAP_12
from tests.portal.surfer import new_user
from tests.support.daemons import eventually, post
from tests.support.desk import as_bytes
from tests.support.market import MONDAY, A, bids, capacity, when
from tests.support.postgres import on_sqlite

pytestmark = pytest.mark.slow
COUNT = 40
# The settings by which release 0.2 sent such messages back. They are still accepted.
RETIRED = "[limits]\nshare_seconds = 0.001\nreading_seconds = 0.001\nlong_reading_seconds = 0.001\n"


def by_http(start, request):
    node, trader = start()
    return node, lambda body: post(trader, body)


def by_folder(start, request):
    (root := request.getfixturevalue("tmp_path") / "exchange").mkdir()
    node, _ = start(f'[folders]\nroot = "{root}"\nsettle_seconds = 0\n')
    node.operator.call("PUT", f"/api/v1/parties/{A}/folder", {})
    return node, lambda body: (root / A / "in" / f"{uuid.uuid4()}.xml").write_bytes(body)


def by_amqp(start, request):
    rabbit, site = request.getfixturevalue("rabbit"), f"E{uuid.uuid4().hex[:8]}"
    node, _ = start(rabbit.settings(site))
    node.command("party", "endpoint", A, "--code", "ALPHA")
    rabbit.take(f"{site}.outbox")
    return node, lambda body: rabbit.put(f"{site}.inbox", body, senderCode="ALPHA", messageID=str(uuid.uuid4()))  # fmt: skip


def by_mades(start, request):
    node, trader = start()
    return node, lambda body: EDX.create_client(node.url, A, trader.token).send_message("TSO", "BID", body)  # fmt: skip


def by_504(start, request):
    (node, trader), keys = start(), load_keys(request.getfixturevalue("tmp_path") / "a", A)

    def put(body):
        payload = Payload("Bid_MarketDocument", body.partition(b"?>")[2].decode().strip())
        message = put_request(payload, datetime.now(UTC), keys).decode()
        envelope = f'<s:Envelope xmlns:s="{SOAP_12}"><s:Body>{message}</s:Body></s:Envelope>'
        assert trader.request("POST", "/ws/iec62325-504", envelope.encode()).status == 200

    return node, put


def by_portal(start, request):
    node, _ = start()
    user = new_user(node, "trader", A)
    csrf = user.csrf

    def submit(body):
        assert user.post("/submit", {"csrf": csrf, "content": b64encode(body)}).status == 303

    return node, submit


@on_sqlite
@pytest.mark.parametrize("channel", [by_http, by_folder, by_amqp, by_mades, by_504, by_portal])
def test_a_stamped_bid_is_not_judged_late(daemon, request, channel):
    def start(tables=""):
        node = daemon("hu-hr-daily", tables=RETIRED + tables)
        post(node.operator, capacity(100))
        node.at(when(MONDAY, "09:59:59"))
        return node, node.register(A, "A")

    node, send = channel(start, request)
    # Bids of 0 MW do not count towards the limit on bids.
    bodies = [as_bytes(bids(A, (0, 5), id=f"B{n}")) for n in range(COUNT)]

    def stamped(count):
        eventually(lambda: node.metrics()["tieline_queue_depth"] >= count)

    with (
        ThreadPoolExecutor(COUNT + 1) as pool,
        closing(sqlite3.connect(node.settings.data / "tieline.db")) as disk,
    ):
        # The disk takes nothing until the gate has passed.
        disk.execute("BEGIN IMMEDIATE")
        sending = [pool.submit(send, bodies[0])]
        stamped(1)
        sending += [pool.submit(send, body) for body in bodies[1:]]
        stamped(COUNT)
        sending.append(pool.submit(node.at, when(MONDAY, "10:00")))
        stamped(COUNT + 1)
        disk.rollback()
        for sent in sending:
            sent.result()
    decided = [(entry.outcome, entry.stamp) for entry in node.entries(subject="bid")]
    assert decided == [("accepted", when(MONDAY, "09:59:59"))] * COUNT
