import pytest

from tests.support.daemons import eventually, post
from tests.support.desk import CODEC, as_bytes
from tests.support.market import MONDAY, A, B, bids, capacity, when


@pytest.mark.slow
def test_two_folders_serve_all_parties_by_the_names_of_their_files(daemon, tmp_path):
    inbound, outbound = tmp_path / "in", tmp_path / "out"
    inbound.mkdir()
    outbound.mkdir()
    table = (
        f'[endpoint_folders]\ninbound = "{inbound}"\noutbound = "{outbound}"\nsettle_seconds = 0\n'
    )
    node = daemon("hu-hr-daily", tables=table)
    post(node.operator, capacity(100))
    node.at(when(MONDAY, "09:00"))
    for party in A, B:
        node.register(party, party)
    node.command("party", "endpoint", A, "--folders", "--code", "ALPHA", "--type", "acknowledgement=ACK")  # fmt: skip

    def leave(name, document):
        (inbound / ".draft").write_bytes(as_bytes(document))
        (inbound / ".draft").rename(inbound / name)

    leave("_BETA_BID__id-2.xml", bids(B, (10, 5)))
    leave("app_ALPHA_BID_name_id-1", bids(A, (101, 5)))
    (answer,) = eventually(lambda: list(outbound.glob("Tieline_ALPHA_ACK_TL*.xml")))
    assert answer.name.count("_") == 3
    assert CODEC.read(answer.read_bytes()).document.receiver == A
    assert "'BETA'" in eventually(lambda: node.alarms().get("stranger/endpoint-folder"))

    leave("app_ALPHA_BID__id-1.xml", bids(A, (101, 5)))
    node.operator.call("PUT", f"/api/v1/parties/{B}/endpoint-folder", {"code": "BETA"})
    eventually(lambda: not (list(inbound.iterdir()) or node.alarms()))
    taken = node.entries(direction="in", channel="endpoint-folder")
    assert [(entry.party, entry.actor.partition("#")[0], entry.outcome) for entry in taken] == [
        (A, "message:id-1", "rejected"),
        (B, "message:id-2", "accepted"),
    ]
    leave("app_ALPHA_BID__id-1.xml", bids(A, (10, 5)))
    eventually(lambda: node.entries(direction="in", party=A, outcome="accepted"))
    leave("x_BETA_ALPHA_BID__id-3.xml", bids(B, (20, 5), revision=2))
    assert "x_BETA_ALPHA" in eventually(lambda: node.alarms().get("stranger/endpoint-folder"))
    eventually(lambda: list(outbound.glob("Tieline_BETA_ACKNOWLEDGEMENT_*")))
    assert ("tieline_outbox_age_seconds", "endpoint-folder", B) in node.metrics()
