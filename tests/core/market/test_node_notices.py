"""The texts here are those of release 0.2.1, which a neighbour may run for years."""

import pytest

from adapter.core.market.model.node_notices import EXCLUSION, LIMIT, MOVED_GATES
from adapter.core.values.codes import Kind
from adapter.core.values.messages import Document, Reason

NOTICES = [
    (MOVED_GATES, {"rights": "daily", "gate": "2027-01-11T13:30:00Z", "cut_off": "2027-01-11T16:00:00Z", "moved": "2027-01-11T13:00:01Z"},
     "gates daily 2027-01-11T13:30:00Z 2027-01-11T16:00:00Z as of 2027-01-11T13:00:01Z"),
    (LIMIT, {"origin": "99XTSO-HU------Z/57", "direction": "HU-HR", "start": "2027-01-12T09:00Z", "end": "2027-01-12T13:00Z", "by_mw": "-", "runs": " 0=80 120=- 180=x"},
     "limit 99XTSO-HU------Z/57 HU-HR 2027-01-12T09:00Z 2027-01-12T13:00Z by -: 0=80 120=- 180=x"),
    (EXCLUSION, {"change": "excluded", "party": "99XA-----------K"}, "excluded 99XA-----------K"),
]  # fmt: skip


def carrying(*reasons):
    return Document(kind=Kind.RIGHTS, reasons=reasons)


@pytest.mark.parametrize(("form", "fields", "text"), NOTICES, ids=["gates", "limit", "exclusion"])
def test_each_notice_has_its_released_text_and_is_told_from_the_others(form, fields, text):
    assert form.write(**fields) == Reason("A95", text)
    everything = carrying(*(Reason("A95", other) for *_, other in NOTICES))
    assert [notice.groupdict() for notice in form.find_in(everything)] == [fields]
    assert form.find_in(carrying(Reason("A95", f"Please note: {text}"))) == []


def test_the_cause_that_an_operator_types_never_passes_for_a_limit():
    assert LIMIT.find_in(carrying(Reason("A98", NOTICES[1][2]))) == []
