from adapter.core.market.complaints import Attachment, FileComplaint
from adapter.core.values.calendar import day_of
from adapter.service.disputes import complaints
from tests.support.disputed import ask, place_bids
from tests.support.market import A


def test_a_complaint_sent_again_under_its_key_is_filed_once(desk):
    node = place_bids(desk("hu-hr-daily"))
    action = FileComplaint(
        party=A,
        border="HU-HR",
        day=day_of(node.node.clock.now()),
        contact="Desk",
        subject="A stamp",
        description="It is late.",
        attachments=(Attachment("log.txt", b"09:59"),),
    )
    first, again = (ask(node, complaints.file_complaint, A, action, "key") for _ in "12")
    assert again == first
    assert [complaint["id"] for complaint in ask(node, complaints.complaints, A)] == [first.id]
    assert ask(node, complaints.attachment, A, first.entry, 1).content == b"09:59"
