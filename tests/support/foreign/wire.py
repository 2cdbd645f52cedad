"""Another vendor's reading and writing, from the schemas alone. Nothing here imports Tieline."""

from dataclasses import dataclass, field
from datetime import UTC, datetime, time, timedelta
from typing import NamedTuple
from zoneinfo import ZoneInfo

from lxml import etree

URN = "urn:iec62325.351:tc57wg16:"
POWER = "8716867000016"


class Trade(NamedTuple):
    """The fields by which the two TSOs' series are matched."""

    out_area: str
    in_area: str
    out_party: str
    in_party: str
    contract: str
    cai: str


@dataclass
class Series:
    """One time series of a document, with its reason codes."""

    id: str
    trade: Trade
    mw: list
    reasons: list = field(default_factory=list)
    business: str = "A03"
    # The positions that carry a reason of their own.
    marked: dict = field(default_factory=dict)
    # The start and end of its values. When writing, none means the whole day.
    span: tuple = ()


@dataclass
class ParsedDocument:
    """A document as read. `root` is its root element, and `answers` the id that it confirms."""

    root: str
    id: str
    revision: int
    type: str
    process: str
    sender_role: str
    answers: str
    reasons: list
    series: list
    # The start and end of a schedule.
    span: tuple


def interval(first, days=1):
    midnights = (first, first + timedelta(days=days))
    ends = (datetime.combine(day, time(), ZoneInfo("Europe/Brussels")) for day in midnights)
    return tuple(f"{end.astimezone(UTC):%Y-%m-%dT%H:%MZ}" for end in ends)


def instant(moment):
    return f"{moment.astimezone(UTC):%Y-%m-%dT%H:%M:%SZ}"


def minutes(span):
    start, end = map(datetime.fromisoformat, span)
    return (end - start) // timedelta(minutes=1)


def resolution(span, mw):
    return f"PT{minutes(span) // len(mw)}M"


def between(span, start, end):
    """Return the part of a span between two instants. None stands for the span's own end."""
    stated = zip((start, end), span, strict=True)
    return tuple(f"{new.astimezone(UTC):%Y-%m-%dT%H:%MZ}" if new else old for new, old in stated)


def values_in(part, span, mw):
    """Return those of a span's values that lie in a part of it."""
    step = minutes(span) // len(mw)
    return mw[minutes((span[0], part[0])) // step : minutes((span[0], part[1])) // step]


def cim(root, namespace, *rows):
    """A row is (name, text), (name, EIC, "eic") or (name, [rows]). One without text is left out."""

    def fill(parent, rows):
        for name, value, *coded in rows:
            if value != "":
                child = etree.SubElement(parent, f"{{{URN}{namespace}}}{name}")
                child.attrib.update({"codingScheme": "A01"} if coded else {})
                if isinstance(value, list):
                    fill(child, value)
                else:
                    child.text = str(value)
        return parent

    top = etree.Element(f"{{{URN}{namespace}}}{root}", nsmap={"x": URN + namespace})
    return etree.tostring(fill(top, rows), xml_declaration=True, encoding="UTF-8")


def ess(root, *rows):
    def fill(parent, rows):
        for name, value, *coded in rows:
            if isinstance(value, list):
                fill(etree.SubElement(parent, name), value)
            elif value != "":
                scheme = {"codingScheme": "A01"} if coded else {}
                etree.SubElement(parent, name, v=str(value), **scheme)
        return parent

    top = etree.Element(root, DtdVersion="3", DtdRelease="3")
    return etree.tostring(fill(top, rows), xml_declaration=True, encoding="UTF-8")


def sender_and_receiver(sender, sender_role, receiver, receiver_role):
    return [
        ("sender_MarketParticipant.mRID", sender, "eic"),
        ("sender_MarketParticipant.marketRole.type", sender_role),
        ("receiver_MarketParticipant.mRID", receiver, "eic"),
        ("receiver_MarketParticipant.marketRole.type", receiver_role),
    ]


def ends(span):
    return [("start", span[0]), ("end", span[1])]


def period(span, mw, *more):
    points = [("Point", [("position", n), ("quantity", q), *more]) for n, q in enumerate(mw, 1)]
    return ("Period", [("timeInterval", ends(span)), ("resolution", resolution(span, mw)), *points])


def _children(element, *names):
    return [child for child in element if etree.QName(child).localname in names]


def _text(element, *names):
    found = _children(element, *names)
    return found[0].get("v", found[0].text) if found else ""


def _reasons(element):
    return [_text(reason, "code", "ReasonCode") for reason in _children(element, "Reason")]


def _span(element):
    if stated := _text(element, "TimeInterval", "ScheduleTimeInterval"):
        return tuple(stated.split("/"))
    found = _children(element, "timeInterval", "schedule_Time_Period.timeInterval")
    return (_text(found[0], "start"), _text(found[0], "end")) if found else ()


def _series(element):
    periods = _children(element, "Period")
    points = [point for period in periods for point in _children(period, "Point", "Interval")]
    holder = "holder_Rights_MarketParticipant.mRID"
    trade = Trade(
        _text(element, "out_Domain.mRID", "OutArea"),
        _text(element, "in_Domain.mRID", "InArea"),
        _text(element, "out_MarketParticipant.mRID", "OutParty", holder),
        _text(element, "in_MarketParticipant.mRID", "InParty"),
        _text(element, "marketAgreement.type", "CapacityContractType"),
        _text(element, "marketAgreement.mRID", "CapacityAgreementIdentification"),
    )
    return Series(
        _text(element, "mRID", "SendersTimeSeriesIdentification"),
        trade,
        [int(float(_text(point, "quantity", "Qty"))) for point in points],
        _reasons(element),
        _text(element, "businessType", "BusinessType"),
        {n: _reasons(point) for n, point in enumerate(points, 1) if _reasons(point)},
        (_span(periods[0])[0], _span(periods[-1])[1]),
    )


def read(body):
    top = etree.fromstring(body)
    return ParsedDocument(
        etree.QName(top).localname,
        _text(top, "mRID", "MessageIdentification", "DocumentIdentification"),
        int(_text(top, "revisionNumber", "MessageVersion") or 0),
        _text(top, "type", "MessageType", "DocumentType"),
        _text(top, "process.processType", "ProcessType"),
        _text(top, "sender_MarketParticipant.marketRole.type", "SenderRole"),
        _text(top, "confirmed_MarketDocument.mRID", "ConfirmedMessageIdentification"),
        _reasons(top),
        [_series(element) for element in top.iter(etree.Element) if _children(element, "Period")],
        _span(top),
    )
