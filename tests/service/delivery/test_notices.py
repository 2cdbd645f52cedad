"""How the documents of a real day are named as files, and told as notices."""

import pytest
from msgspec.structs import replace

from adapter.core.market.auctions.actions import AnnounceFallback
from adapter.core.values.codes import Kind, ReasonCode
from adapter.core.values.messages import Reason
from adapter.service.delivery.file_names import DEFAULT_NAMES, file_name
from adapter.service.delivery.notices import notice_of
from tests.support.desk import CODEC
from tests.support.market import HR, HU, SHADOW, A, B, bids, capacity, line, nomination


@pytest.fixture
def sent(link):
    both = link("ro-hu-shadow")
    both.home.send(capacity(100))
    both.home.send(bids(A, (30, 5), auction=SHADOW))
    both.home.act(AnnounceFallback(auction=SHADOW))
    both.deliver()
    cai = both.home.cai(A, SHADOW)
    both.home.send(nomination(A, line("out", A, B, cai, 20), revision=7))
    both.abroad.send(nomination(B, line("in", A, B, cai, 25), to=HR))
    both.at("14:30")
    both.at("16:00")
    return [(entry, CODEC.read(body).document) for entry, body in both.home.sent(A)]


def test_only_what_needs_attention_is_a_notice(sent):
    notices = [notice for _, document in sent if (notice := notice_of(document))]
    assert {notice.title.partition(":")[0] for notice in notices} == {
        "Fallback",
        "Auction cancelled",
        "Anomaly in your nomination for 2027-01-12",
    }
    assert "20 MW here, 25 MW on the other side" in notices[-1].text

    final = next(document for _, document in sent if document.type == "A08")
    cut = replace(
        final.series[0], reasons=(Reason(ReasonCode.CURTAILMENT, "20 MW is cut to 5 MW"),)
    )
    notice = notice_of(replace(final, series=(cut,)))
    assert (notice.title, "cut to 5 MW" in notice.text) == ("Curtailment for 2027-01-12", True)


def test_reports_are_named_after_the_schedule_that_they_answer(sent):
    names = {e.subject: file_name(DEFAULT_NAMES, HU.tso, e, document) for e, document in sent}
    assert names[Kind.ANOMALY] == f"20270112_TPS_{A}_{HU.tso}_007_ANO.xml"
    assert names[Kind.CONFIRMATION].startswith(f"20270112_TPS_{A}_{HU.tso}_007_CNF_2027-01-11T")
    assert names[Kind.RIGHTS].startswith(f"20270112_TPS_{HU.tso}_{A}_00")
