from datetime import date
from hashlib import sha256

import pytest

from adapter.core.engine.turn import Alarm
from adapter.core.market.complaints import AnswerComplaint, Attachment, FileComplaint
from adapter.core.values.faults import Refusal
from tests.support.long_term import ROMANIAN, jan
from tests.support.market import TUESDAY, A

EVIDENCE = Attachment("our <log>.txt", b"sent at 09:59")


def complaint(**changes):
    fields = {
        "party": A,
        "border": "HU-HR",
        "day": jan(8),
        "contact": "desk@example.org",
        "subject": "Late?",
        "description": "It was not.",
        "attachments": (EVIDENCE,),
    }
    return FileComplaint(**fields | changes)


def memos(node):
    return [body.decode() for entry, body in node.sent(A) if entry.subject == "memo"]


def test_a_complaint_is_receipted_and_answered(desk):
    node = desk("hu-hr-daily")
    filed = node.act(complaint(), by=A)
    assert f"our &lt;log&gt;.txt, SHA-256 {sha256(EVIDENCE.content).hexdigest()}" in memos(node)[0]
    assert node.alarms() == ["complaint/C-2027-000001"]
    node.act(AnswerComplaint(complaint=filed.id, answer="See entry 17."))
    assert ("See entry 17." in memos(node)[1], node.alarms()) == (True, [])
    with pytest.raises(Refusal, match="was answered"):
        node.act(AnswerComplaint(complaint=filed.id, answer="Or not."))


@pytest.mark.parametrize(
    ("rulebook", "rights", "last_day"),
    [("hu-hr-daily", "daily", jan(21)), (ROMANIAN, "long_term", date(2027, 2, 7))],
)
def test_an_unanswered_complaint_may_be_taken_further(desk, rulebook, rights, last_day):

    node = desk(rulebook)
    filed = node.act(complaint(rights=rights), by=A)
    assert filed.escalates_after == last_day
    node.at(last_day + date.resolution)
    assert "taken further" in node.get(Alarm, f"complaint/{filed.id}").text


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        # The 6th and 7th are Romanian holidays.
        ({"day": jan(4)}, "had to be filed by 2027-01-08"),
        ({"attachments": ()}, "needs evidence"),
        ({"contact": " "}, "state its contact"),
        ({"day": TUESDAY}, "is to come"),
    ],
)
def test_a_late_or_incomplete_complaint_is_refused(desk, changes, words):
    with pytest.raises(Refusal, match=words):
        desk(ROMANIAN).act(complaint(rights="long_term", **changes), by=A)
