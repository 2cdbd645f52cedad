"""A request, a nomination and their confirmation pass on each channel, between real daemons."""

import EDX
import pytest
from lxml import etree
from msgspec.structs import replace

from adapter.cli.demo.sandbox import wait_until_delivered
from tests.channels.soap.test_iec_504 import PATH, Caller, plain, result
from tests.channels.soap.test_mades import fetch_all
from tests.support.daemons import eventually, mail, post
from tests.support.desk import CODEC, as_bytes
from tests.support.foreign_border import CONTINUOUS, by_hour
from tests.support.market import (
    HR,
    HU,
    TUESDAY,
    A,
    B,
    C,
    D,
    X,
    bids,
    capacity,
    line,
    mw,
    nomination,
    when,
)

pytestmark = pytest.mark.slow
AUCTION = "HU-HR-I-20270112"


def request(party):
    return bids(party, (by_hour({10: 20}), 0), auction=AUCTION)


def trade(party, cai, values):
    return line(party[3], party, X, cai, by_hour(values), contract="A07")


def documents_in(folder, pattern):
    """Wait for files of such names, and return their documents in the order of their numbers."""
    paths = eventually(
        lambda: sorted(folder.glob(pattern), key=lambda path: (len(path.name), path))
    )
    return [CODEC.read(path.read_bytes()).document for path in paths]


def leave(folder, name, document):
    (folder / ".draft").write_bytes(as_bytes(document))
    (folder / ".draft").rename(folder / name)


def two_nodes(daemon, here="", there=""):
    """At 08:00 on the day of delivery, HU has 100 MW to grant."""
    start = when(TUESDAY, "08:00")
    hu = daemon(CONTINUOUS, tables=here, start=start)
    hr = daemon(CONTINUOUS, zone=HR, other=HU, allocates=[], tables=there, start=start)
    assert post(hu.operator, replace(capacity(100), process="A49")).accepted
    return hu, hr, hu.register(HR.tso, "HR", "tso"), hr.register(HU.tso, "HU", "tso")


def confirm(hu, hr, cais):
    """X nominates 15 MW from each holder at HR, and the window from 10:00 closes."""
    buyer = hr.register(X, "X")

    def rights():
        return hr.operator.call("GET", "/api/v1/rights?day=2027-01-12")["rights"]

    eventually(lambda: len(rights()) == len(cais))
    trades = (trade(party, cai, {10: 15}) for party, cai in cais.items())
    assert post(buyer, nomination(X, *trades, process="A19", to=HR)).accepted
    for node in hu, hr:
        node.at(when(TUESDAY, "09:30"))
    (final,) = eventually(lambda: mail(buyer, "confirmation", "A08"))
    assert [mw(series) for series in final.series] == [by_hour({10: 15}, 11)] * len(cais)
    eventually(lambda: any(any(mw(net.series[0])) for net in mail(hu.operator, "schedule", "B26")))
    for node in hu, hr:
        assert (node.entries(direction="in", outcome="rejected"), node.alarms()) == ([], {})


def test_traders_by_mades_504_and_folders_with_a_neighbour_by_push(daemon, tmp_path):
    root, inbound, outbound = folders = [tmp_path / name for name in ("sftp", "in", "out")]
    for folder in folders:
        folder.mkdir()
    hu, hr, *_ = two_nodes(
        daemon,
        f'[folders]\nroot = "{root}"\nsettle_seconds = 0\n'
        f'[endpoint_folders]\ninbound = "{inbound}"\noutbound = "{outbound}"\nsettle_seconds = 0\n',
    )
    hu.push_to(hr)
    hr.push_to(hu)
    by_mades = EDX.create_client(hu.url, A, hu.register(A, "A").token)
    by_504 = Caller(hu, B, tmp_path)
    for party in C, D:
        hu.register(party, party)
    for party in C, HU.tso:
        hu.operator.call("PUT", f"/api/v1/parties/{party}/folder", {})
    for party, code in (D, "DELTA"), (HU.tso, "OWN"):
        hu.operator.call("PUT", f"/api/v1/parties/{party}/endpoint-folder", {"code": code})

    def send(name, documents):
        by_mades.send_message("TSO", name, as_bytes(documents[A]))
        assert (
            result(by_504.send(by_504.signed(plain(documents[B]), f"{name}_MarketDocument")))[0]
            == "OK"
        )
        leave(root / C / "in", f"{name}.xml", documents[C])
        leave(inbound, f"app_DELTA_{name}__{name}.xml", documents[D])

    def received(kind, file_name):
        """Return the last document of a kind that each trader has got, by its own channel."""
        type_ = kind.upper().replace("_", "-")
        *_, message = fetch_all(by_mades, type_)
        reply = by_504.get("Any", Code=by_504.codes(Code=0, MsgType=kind)[-1])
        by_endpoint = documents_in(outbound, f"Tieline_DELTA_{type_}_*.xml")
        return {
            A: CODEC.read(message.receivedMessage.content).document,
            B: CODEC.read(etree.tostring(reply.find("{*}Payload/*"))).document,
            C: documents_in(root / C / "out", f"20270112_TPS_{file_name}.xml")[-1],
            D: by_endpoint[-1],
        }

    send("Bid", {party: request(party) for party in (A, B, C, D)})
    results = received("allocation_result", f"{HU.tso}_{C}_001_ALLOCATION_RESULT")
    assert [mw(document.series[0]) for document in results.values()] == [by_hour({10: 20})] * 4
    cais = {party: document.series[0].cai for party, document in results.items()}
    send(
        "Schedule",
        {
            party: nomination(party, trade(party, cai, {10: 20}), process="A19")
            for party, cai in cais.items()
        },
    )
    eventually(lambda: len(hu.entries(direction="in", subject="schedule", role="trader")) == 4)
    confirm(hu, hr, cais)
    wait_until_delivered(hu)
    finals = received("confirmation", f"{C}_{HU.tso}_001_CNF_2027-01-12T08-30-00Z*")
    assert {document.type for document in finals.values()} == {"A08"}
    assert [mw(document.series[0]) for document in finals.values()] == [by_hour({10: 15}, 11)] * 4

    own_folder, name = root / HU.tso / "out", f"20270112_TPS_{HU.tso}_{HU.tso}_00?"
    finalised, net = (documents_in(own_folder, f"{name}{end}.xml")[-1] for end in ("", "_NET"))
    for documents in (finalised, net), documents_in(outbound, "Tieline_OWN_SCHEDULE_*.xml"):
        totals = {document.type: mw(document.series[0]) for document in documents}
        assert totals == dict.fromkeys(("A09", "B26"), by_hour({10: 60}))
    hu.command("archive", "audit")


def play_a_window(hu, hr):
    seller = hu.register(A, "A")
    assert post(seller, request(A)).accepted
    cai = mail(seller, "allocation_result")[0].series[0].cai
    assert post(seller, nomination(A, trade(A, cai, {10: 20}), process="A19")).accepted
    confirm(hu, hr, {A: cai})
    (final,) = eventually(lambda: mail(seller, "confirmation", "A08"))
    assert mw(final.series[0]) == by_hour({10: 15}, 11)
    return {entry.channel for entry in hr.entries(direction="in", party=HU.tso)}


def test_two_nodes_by_504(daemon):
    hu, hr, _, as_hu = two_nodes(daemon)
    target = {"url": hr.url + PATH, "token": as_hu.token, "poll_seconds": 0.1}
    hu.operator.call("PUT", f"/api/v1/parties/{HR.tso}/504", target)
    assert play_a_window(hu, hr) == {"504"}


def test_two_nodes_by_their_ecp_endpoints(daemon, rabbit):
    codes = "INTRADAY-HU", "INTRADAY-HR"
    hu, hr, *_ = two_nodes(daemon, *map(rabbit.settings, codes))
    hu.command("party", "endpoint", HR.tso, "--code", codes[1])
    hr.command("party", "endpoint", HU.tso, "--code", codes[0])
    with rabbit.network(*codes):
        assert play_a_window(hu, hr) == {"amqp"}
