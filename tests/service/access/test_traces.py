"""What leaves a trace when one party comes near another's affairs."""

import json

from adapter.core.market.complaints import FileComplaint
from adapter.service.access import administration, users
from adapter.service.disputes import archive, complaints
from adapter.service.drafting.dry_run import dry_run
from adapter.store import journal
from tests.support.desk import as_bytes
from tests.support.disputed import settled
from tests.support.market import MONDAY, SHADOW, A, bids


def test_a_trader_is_told_of_each_new_way_to_act_as_it(desk):
    office = desk("ro-hu-shadow")
    node, before = office.node, len(office.sent(A))
    settled(office, administration.issue_token(node, node.itself, A))
    user = settled(office, users.add_user(node, node.itself, "desk", A, "twelve or more"))
    settled(office, users.set_password(node, node.itself, "desk", "the operator's choice"))
    settled(office, users.set_password(node, user.principal, "desk", "the user's own choice"))
    told = [body.decode() for _, body in office.sent(A)[before:]]
    expected = "further token", "add the portal user desk", "set the password"
    assert all(words in memo for words, memo in zip(expected, told, strict=True))


def test_a_look_at_a_complaint_is_journaled(desk):
    office = desk("ro-hu-shadow")
    words = {"contact": "desk@example.org", "subject": "Late", "description": "Results were late."}
    filed = office.act(
        FileComplaint(party=A, border="HU-HR", day=MONDAY, entries=(1,), **words), by=A
    )
    node = office.node
    for look in (
        complaints.complaints(node, node.itself),
        archive.fetch(node, node.itself, filed.entry),
    ):
        last = office.read(journal.last).number
        settled(office, look)
        facts = json.loads(office.read(journal.content_of, last + 1)[0])
        assert (facts["parties"], facts["entries"]) == ([A], [filed.entry])


def test_a_dry_run_says_that_other_bids_stand_beside_these(desk):
    office = desk("ro-hu-shadow")
    office.send(bids(A, (50, 5), auction=SHADOW, id="GRID"))

    def warnings(**options):
        body = as_bytes(bids(A, (60, 5), auction=SHADOW, **options))
        return [
            warning.text
            for warning in settled(office, dry_run(office.node, office.principal(A), body)).warnings
        ]

    assert warnings(id="GRID", revision=2) == []
    (warning,) = warnings(id="FILE")
    assert "GRID has 1 more bid" in warning
