import pytest
from msgspec.structs import replace

from adapter.cli.demo.sandbox import invented_eic
from adapter.core.market.matching import series_limit
from adapter.core.values.calendar import Interval
from adapter.documents import drafts
from tests.support.desk import CODEC
from tests.support.disputed import CAI, place_bids
from tests.support.examples import AUTUMN
from tests.support.long_term import variant
from tests.support.market import EXPORT, HR, HU, TUESDAY, A, B, line, nomination


def test_no_party_fills_the_border_and_a_full_one_still_takes_corrections(
    monkeypatch, desk, tmp_path
):
    monkeypatch.setattr(series_limit, "MAX_ON_A_BORDER", 5)
    office = place_bids(
        desk(variant(tmp_path, "hu-hr-daily", "[nomination]", "[nomination]\nmax_series = 3"))
    )
    office.at("11:00")

    def series(party, count, mw=0, **options):
        lines = (line(str(n), party, invented_eic(f"p{n}x"), CAI[party], mw) for n in range(count))
        return nomination(party, *lines, **options)

    assert "max_series is 3" in office.refuse(series(A, 4), "A59")
    office.send(series(A, 3))
    assert "more than 5 series" in office.refuse(series(B, 3), "A59")
    office.send(series(B, 2))
    office.send(series(A, 3, mw=1, revision=2))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("day", "count"),
    [(TUESDAY, series_limit.MAX_ON_A_BORDER), (AUTUMN, series_limit.MAX_ON_THE_LONG_DAY)],
)
def test_a_full_border_of_long_names_and_large_values_fits_one_message(day, count):
    steps = Interval.of_day(day).minutes // 15
    longest = drafts.schedule_series("i" * 60, *EXPORT, A, B, "C" * 35, day, [9999] * steps)
    series = [replace(longest, id=f"{n:060}") for n in range(count)]
    body = CODEC.write(drafts.nomination("N" * 60, HU.tso, HR.tso, day, series))
    reading = CODEC.read(body)
    assert (reading.refusal, len(reading.document.series)) == (None, count)
