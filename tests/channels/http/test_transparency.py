import json
import os
import subprocess
import sys
from datetime import date

from jao import JaoAPIClient
from msgspec.structs import replace

from adapter.cli.client import Client
from adapter.core.market.auctions.actions import ScheduleAuction
from adapter.core.market.rights.payment import MarkPaid
from adapter.core.values.codes import Business
from adapter.service.public import transparency
from tests.support.daemons import CheckedDaemon, assert_refused, mail, post, tieline
from tests.support.desk import CODEC
from tests.support.intraday_queries import CONTINUOUS
from tests.support.long_term import (
    AUSTRIAN,
    DECEMBER,
    JANUARY,
    YEAR,
    YEARLY_CAI,
    band,
    jan,
    open_yearly,
    resale,
    schedule_yearly,
    sell_the_year,
    variant,
)
from tests.support.market import (
    EXPORT,
    HR,
    HU,
    MONDAY,
    TUESDAY,
    A,
    B,
    X,
    bids,
    capacity,
    hours,
    line,
    mw,
    neighbour_schedule,
    nomination,
    span,
    when,
)
from tests.support.reference import assert_officially_valid

ENTSOE_PY = """
import json, pandas
from entsoe import EntsoePandasClient
from entsoe.exceptions import NoMatchingDataError

client = EntsoePandasClient(api_key="unused")
day = {end: pandas.Timestamp(text, tz="Europe/Budapest") for end, text in (("start", "2027-01-12"), ("end", "2027-01-13"))}
found = [client.query_offered_capacity("HU", "HR", **day, contract_marketagreement_type="A01", implicit=offer) for offer in (True, False)]
found += [client.query_scheduled_exchanges("HU", "HR", **day, dayahead=ahead) for ahead in (True, False)]
found += [client.query_net_transfer_capacity_dayahead("HU", "HR", **day)]
try:
    client.query_offered_capacity("HR", "HU", **day, contract_marketagreement_type="A01")
except NoMatchingDataError:
    print(json.dumps([[str(series.index[0]), *series] for series in found]))
"""
# entsoe-py 0.8.1 has no method of its own for the capacity that is already allocated.
ENTSOE_PY_AHEAD = """
import json, pandas
from entsoe import EntsoePandasClient
from entsoe.exceptions import NoMatchingDataError
from entsoe.parsers import parse_crossborder_flows

client = EntsoePandasClient(api_key="unused")
day = {end: pandas.Timestamp(text, tz="Europe/Budapest") for end, text in (("start", "2027-01-12"), ("end", "2027-01-13"))}

def ntc(ahead):
    return getattr(client, f"query_net_transfer_capacity_{ahead}ahead")("HU", "HR", **day)

def allocated(contract):
    return parse_crossborder_flows(client._query_crossborder("HU", "HR", **day, doctype="A26", business_type="A29", contract_marketagreement_type=contract))

def values(query, argument):
    try:
        return list(query(argument))
    except NoMatchingDataError:
        return None

print(json.dumps([[values(ntc, ahead) for ahead in ("day", "week", "month", "year")], [values(allocated, contract) for contract in ("A01", "A02", None)]]))
"""


def entsoe_py(node, script):
    environment = os.environ | {"ENTSOE_ENDPOINT_URL": f"{node.url}/api", "NO_PROXY": "127.0.0.1"}
    done = subprocess.run(
        [sys.executable, "-c", script], env=environment, capture_output=True, text=True
    )
    assert done.stdout, done.stderr
    return json.loads(done.stdout)


def published(office, type_, business, contract):
    query = transparency.TransparencyQuery(type_, business, *EXPORT, span(TUESDAY), contract)
    body = CODEC.write(office.view(transparency.answer_query, query, office.now))
    assert_officially_valid(body)
    return [mw(series) for series in CODEC.read(body).document.series]


def test_existing_clients_read_the_public_results(daemon):
    node = daemon("hu-hr-daily")
    a, b, neighbour = (
        node.register(A, "A"),
        node.register(B, "B"),
        node.register(HR.tso, "HR", "tso"),
    )
    post(node.operator, capacity(130, ntc=True))
    post(node.operator, capacity([100] * 12 + [50] * 12, revision=2))
    node.at(when(MONDAY, "09:30"))
    post(a, bids(A, (40, 9)))
    post(b, bids(B, (30, "2.50")))

    def ask(parameters, status=200):
        period = f"OUT_DOMAIN={HU.area}&in_domain={HR.area}&PeriodStart=202701121000&periodend=202701121200"
        reply = Client(node.url).request("GET", f"/api?{period}&{parameters}")
        assert reply.status == status
        assert_officially_valid(reply.body)
        return CODEC.read(reply.body).document

    assert "No matching data found" in ask("documentType=A25&businessType=A43").reasons[0].text
    node.at(when(MONDAY, "11:00"))
    trade = line("s", A, X, mail(a, "rights")[0].series[0].cai, 35)
    post(a, nomination(A, trade))
    node.at(when(MONDAY, "14:30"))
    post(neighbour, neighbour_schedule(when(MONDAY, "14:30"), trade))

    assert mw(ask("documentType=A25&businessType=A43").series[0]) == [70, 70]
    assert ask("documentType=A25&businessType=B05").series[0].periods[0].price == (0, 2.5)
    assert ask("documentType=A25&businessType=B07").series[0].periods[0].price == (0, 125)
    assert mw(ask("documenttype=a26&businesstype=b08").series[0]) == [35, 35]
    assert "documentType" in ask("documentType=A44", 400).reasons[0].text

    midnight = "2027-01-12 00:00:00+01:00"
    assert entsoe_py(node, ENTSOE_PY) == [
        [midnight] + [100] * 12 + [50] * 12,
        [midnight] + [70] * 12 + [50] * 12,
        [midnight] + [35] * 24,
        [midnight] + [35] * 24,
        [midnight] + [130] * 24,
    ]

    operator = os.environ | {"TIELINE_TOKEN": node.operator.token}
    shown = tieline("flows", "hu-hr", TUESDAY, "--format", "csv", "--url", node.url, env=operator)
    assert shown.stdout.splitlines()[:3] == [
        "start,end,direction,ntc,offer,rights,nominated,confirmed,curtailed,net",
        "2027-01-11T23:00:00Z,2027-01-12T00:00:00Z,HU-HR,130,100,70,35,35,0,35",
        "2027-01-11T23:00:00Z,2027-01-12T00:00:00Z,HR-HU,,,0,0,0,0,-35",
    ]
    flows = a.request("GET", f"/api/v1/flows?border=HU-HR&day={TUESDAY}")
    assert_refused(flows, 403, "yours is trader")


def test_long_term_results_are_withheld_until_their_time(desk):
    office = desk(AUSTRIAN, start=DECEMBER)
    open_yearly(office)
    office.send(band(A, (10, 5)))
    question, kinds = (
        transparency.TransparencyQuery("A25", Business.ALLOCATED, *EXPORT, span(TUESDAY)),
        [],
    )
    for clock in "11:59", "12:00":
        office.at(date(2026, 12, 17), clock)
        kinds.append(office.view(transparency.answer_query, question, office.now).kind)
    assert kinds == ["acknowledgement", "publication"]


def test_entsoe_py_gets_the_ntc_of_each_horizon_and_what_is_already_allocated(desk):
    office = desk(AUSTRIAN, "hu-hr-daily", start=DECEMBER)
    schedule_yearly(office)
    dates = {
        "offer": date(2026, 12, 21),
        "closes": date(2026, 12, 22),
        "results": date(2026, 12, 23),
    }
    office.act(
        ScheduleAuction(
            border="HU-HR", product="monthly", delivery=jan(1), reason="agreed", **dates
        )
    )
    office.send(capacity(300, YEAR, ntc=True))
    office.send(capacity(100, YEAR, revision=2))
    office.at(date(2026, 12, 16), "09:00")
    office.send(band(B, (100, 5)))
    office.at(date(2026, 12, 17), "18:00")
    office.act(MarkPaid(cai=YEARLY_CAI[B], reason="paid in advance"))
    office.send(capacity(200, JANUARY, ntc=True))
    office.at(MONDAY, "08:00")
    office.send(capacity(130, ntc=True))
    office.send(capacity(30, revision=2))
    office.at("09:30")
    office.send(bids(A, (20, 1)))
    office.at("11:00")
    office.close()
    with CheckedDaemon(office.config) as node:
        ntcs, allocated = entsoe_py(node, ENTSOE_PY_AHEAD)
    office.open()
    assert ntcs == [[130] * 24, None, [200] * 24, [300] * 24]
    assert allocated == [[100] * 24, None, [100 + 20] * 24]


def test_already_allocated_is_what_the_holders_of_earlier_rights_have(desk):
    office = sell_the_year(desk(AUSTRIAN, "hu-hr-daily", start=DECEMBER))
    office.at(jan(4))
    office.send(resale(A, 15))
    office.at(MONDAY, "08:00")
    assert published(office, "A26", "A29", "A01") == []
    office.send(capacity(50))
    office.at("09:30")
    office.send(bids(B, (30, 1)))
    office.at("11:00")
    # The year was sold out at 100 MW, of which 15 were returned.
    found = [published(office, "A26", "A29", contract) for contract in ("A04", "A01", "A07", "")]
    assert found == [[[0] * 24], [[85] * 24], [], [[85 + 30] * 24]]


def test_already_allocated_keeps_the_rulebooks_secret(desk, tmp_path):
    secretive = variant(tmp_path, AUSTRIAN, '"allocated", ', "")
    office = sell_the_year(desk(secretive, start=DECEMBER))
    assert published(office, "A26", "A29", "") == []


def test_an_intraday_ntc_is_published_only_for_its_hours(desk):
    office = desk(CONTINUOUS, start=when(MONDAY, "17:00"))
    office.send(replace(capacity(80, hours(TUESDAY, "08:00", "10:00"), ntc=True), process="A49"))
    assert published(office, "A61", Business.NTC, "A07") == [[80, 80]]
    assert published(office, "A61", Business.NTC, "A01") == []


def test_jaos_dates_are_optional(daemon):
    node, client = daemon("hu-hr-daily"), JaoAPIClient("any key")
    client.s.trust_env = False
    post(node.operator, capacity(100))
    node.at(when(MONDAY, "09:30"))
    cut = {"start": when(TUESDAY, "10:00"), "end": when(TUESDAY, "12:00"), "to_mw": 5}
    node.operator.call(
        "POST", "/api/v1/actions/curtail", cut | {"direction": "HU-HR", "reason": "Ice."}
    )

    def ask(route, **dates):
        parameters = {"corridor": "HU-HR", "horizon": "Daily", **dates}
        reply = client.s.get(f"{node.url}/OWSMP/{route}", params=parameters)
        return len(reply.json()) if reply.ok else reply.json()["message"]

    for route in "getauctions", "getcurtailment":
        assert (
            ask(route) == ask(route, todate=TUESDAY) == ask(route, fromdate="", todate=TUESDAY) == 1
        )
        assert ask(route, fromdate=MONDAY) == 1
        assert ask(route, todate=jan(10)) == "No Data found"
        assert ask(route, fromdate="soon").startswith("fromdate: expected")
    # Delivery begins on 11 January at 23:00 UTC, and the window is 62 days.
    assert [ask("getauctions", todate=date(2027, 3, day)) for day in (14, 15)] == [
        1,
        "No Data found",
    ]
