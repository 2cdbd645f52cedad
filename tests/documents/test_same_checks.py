"""`tieline validate` finds whatever the node rejects a document for by looking at it alone."""

import random
import re

import pytest

import adapter
from adapter.documents.review.offline_rules import check
from tests.support.desk import CODEC, as_bytes
from tests.support.disputed import CAI, place_bids
from tests.support.market import HU, A, B, X, bids, capacity, line, nomination

VALUES = ["A01", "A02", "A03", "A04", "A08", "A24", "A29", "A42", "MWH", "MAW", "HUF", "-1", "0", "0.5", "1.005", "PT30M", "PT120M", "1", B, HU.area]  # fmt: skip
# Each of these needs to know a border, a party, a right, an offer or the time.
NEEDS_THE_NODE = re.compile(
    r"sent it\.|this is 99X|on one side|runs from .* runs from|The domain is|the ATC|CAI|[Aa]uction|"
    r"Revision|is missing|is new|is not admitted|holds|partner|for this process|process type A\d\d is"
)


def mutants(xml, dice):
    places = list(re.finditer(r"(?<=>)[^<>\s]+(?=</(?!position|start|end|createdDateTime))", xml))
    for _ in range(70):
        start, end = dice.choice(places[:24] if dice.random() < 0.8 else places).span()
        yield (xml[:start] + dice.choice(VALUES) + xml[end:]).encode()


@pytest.mark.parametrize("kind", ["bids", "schedule", "capacity"])
def test_what_the_node_rejects_without_its_state_is_found_offline(desk, kind):
    office, dice, rejected = desk("hu-hr-daily"), random.Random(kind), 0
    if kind == "bids":
        office.send(capacity(100))
        office.at("09:00")
    if kind == "schedule":
        place_bids(office).at("11:00")
    make = {
        "bids": lambda: bids(A, (10, 5)),
        "schedule": lambda: nomination(A, line("s", A, X, CAI[A], 5)),
        "capacity": lambda: capacity(100),
    }[kind]
    for body in mutants(as_bytes(make()).decode(), dice):
        reading = CODEC.read(body)
        answer = office.offer(body, make().sender)
        own = [sentence for sentence in re.split(r"(?<=\.) (?=[A-Z])", answer.text) if not NEEDS_THE_NODE.search(sentence)]  # fmt: skip
        if not answer.accepted and own:
            rejected += 1
            assert adapter.validate(body) or check(reading).warnings, own
    assert rejected > 10
