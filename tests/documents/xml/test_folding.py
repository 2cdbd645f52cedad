"""Runs of points are read without a tree. That must never differ from reading them with one."""

import random
import re
from decimal import Decimal

import pytest

from adapter.core.values.calendar import HOUR, Interval
from adapter.documents import drafts
from adapter.documents.formats.mapping import Format
from adapter.documents.xml import file_reader
from adapter.documents.xml.folding import fold
from tests.documents.xml.test_slices import DOCUMENT, SIGNED, XML, outcome
from tests.support.desk import CODEC
from tests.support.market import EXPORT, A

POINT = "<Point><position>3</position><quantity>7</quantity></Point>"
PRICED = XML.replace("</quantity>", "</quantity><price.amount>1.50</price.amount>")
SPELLINGS = {
    "cim": XML,
    "indented": XML.replace("><", ">\r\n\t<"),
    "on one line": re.sub(r">\s+<", "><", XML),
    "prefixed": re.sub(r"<(/?)(?=\w)", r"<\1ns2:", XML).replace("xmlns=", "xmlns:ns2="),
    "ess": CODEC.write(DOCUMENT, Format.named("ess-3.3")).decode(),
    "ess with blanks": CODEC.write(DOCUMENT, Format.named("ess-4.1")).decode().replace("/>", " />"),
}
INSERTS = [
    POINT,
    '<Interval><Pos v="3"/><Qty v="7"/></Interval>',
    f"<!-- {POINT} -->",
    f"<![CDATA[{POINT}]]>",
    f"<?note {POINT} ?>",
    SIGNED.format(POINT),
    "<Reason><code>A95</code></Reason>",
    *("<!---->", "<!--", "-->", " ", "\xa0", "\x0c", "&#48;", "x", "{0}"),
]
NUMBERS = ["0", "1", "01", "25", "-1", "+1", "1.", ".5", "1.2345", "1.230", "1e3", "", "9" * 20]


@pytest.fixture
def with_a_tree(monkeypatch):
    def read(data):
        with monkeypatch.context() as patch:
            patch.setattr(file_reader, "fold", lambda _: None)
            return outcome(data)

    return read


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_each_period_is_one_run_however_it_is_spelled(spelling, with_a_tree):
    data = SPELLINGS[spelling].encode()
    assert len(re.findall(rb"</(?:ns2:)?(?:Point|Interval)>", fold(data).data)) == 12
    assert outcome(data) == with_a_tree(data)
    assert [series.periods[0].kw[0] for series in outcome(data)[0].series] == [
        *range(0, 12_000, 1000)
    ]


def test_a_field_that_the_schema_lacks_is_refused_though_every_point_has_it():
    assert fold(PRICED.encode())
    assert "price.amount is not expected" in outcome(PRICED.encode())[2]


def test_prices_keep_their_column(with_a_tree):
    data = CODEC.write(bids_of([10, 20] * 12, ["1.25", "-3"] * 12))
    (period,) = outcome(data)[0].series[0].periods
    assert (period.kw[:2], period.price[:2]) == ((10_000, 20_000), (Decimal("1.25"), -3))
    assert outcome(data) == with_a_tree(data)


def bids_of(mw, prices):
    during = DOCUMENT.interval
    offer = drafts.bid_series("1", "HU-HR-D-20270112", *EXPORT, during, mw, prices)
    return drafts.bids("B", A, DOCUMENT.receiver, during, [offer])


@pytest.mark.parametrize("spelling", ["cim", "ess"])
def test_no_change_makes_the_two_readings_differ(spelling, with_a_tree):
    dice, folded_and_sound = random.Random(1), 0
    for _ in range(150):
        xml = SPELLINGS[spelling]
        found = dice.choice(list(re.finditer(r'(?<=[>"])\d+(?=[<"])', xml)))
        if dice.random() < 0.6:
            xml = xml[: found.start()] + dice.choice(NUMBERS) + xml[found.end() :]
        else:
            place = dice.choice(list(re.finditer(r">", xml[: dice.choice([1500, None])]))).end()
            xml = xml[:place] + dice.choice(INSERTS) + xml[place:]
        data = xml.encode()
        read = outcome(data)
        assert read == with_a_tree(data)
        folded_and_sound += bool(fold(data)) and read[2] == "None"
    assert 10 < folded_and_sound < 140


def test_points_in_a_comment_do_not_stand_in_for_a_period_that_has_one():
    lone = "<Point ><position>1</position><quantity>5</quantity></Point >"
    run = re.search(r"<Point>.*?</Point>\s*(?=</Period>)", XML, re.DOTALL)[0]
    data = XML.replace(run, f"<!-- {run} -->{lone}", 1).encode()
    assert fold(data)
    assert "has 1 of the 24 points" in outcome(data)[2]


@pytest.mark.parametrize("spelling", ["cim", "indented", "ess"])
def test_no_changed_character_in_a_later_run_escapes_its_stencil(spelling, with_a_tree):
    dice, xml = random.Random(2), SPELLINGS[spelling]
    last_period = range(xml.rindex("<Period>"), xml.rindex("</Period>"))
    for _ in range(120):
        at = dice.choice(last_period)
        data = (xml[:at] + dice.choice(["", *'07.- x<"']) + xml[at + dice.randrange(2) :]).encode()
        assert outcome(data) == with_a_tree(data)


def test_runs_of_several_lengths_are_told_apart(with_a_tree):
    whole, hours = DOCUMENT.interval, [2, 24, 2, 3, 24, 1, 3, 2]
    series = [
        drafts.capacity_series(
            *EXPORT, Interval(whole.start, whole.start + HOUR * count), list(range(n, n + count))
        )
        for n, count in enumerate(hours)
    ]
    data = CODEC.write(drafts.capacity("C", DOCUMENT.receiver, DOCUMENT.receiver, series))
    assert [len(run.texts[0]) for run in fold(data).runs.values()] == hours
    assert outcome(data) == with_a_tree(data)
