from adapter.cli.demo.sandbox import invented_eic
from adapter.core.market.matching import room
from tests.support.disputed import CAI, place_bids
from tests.support.long_term import variant
from tests.support.market import A, B, line, nomination


def test_no_party_fills_the_border_and_a_full_one_still_takes_corrections(
    monkeypatch, desk, tmp_path
):
    monkeypatch.setattr(room, "MAX_ON_A_BORDER", 5)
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
