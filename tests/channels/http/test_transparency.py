import json
import os
import subprocess
import sys
from datetime import date

from adapter.cli.client import Client
from adapter.core.values.codes import Business
from adapter.service.public import transparency
from tests.support.daemons import assert_refused, mail, post, tieline
from tests.support.desk import CODEC
from tests.support.long_term import AUSTRIAN, DECEMBER, band, open_yearly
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

    environment = os.environ | {"ENTSOE_ENDPOINT_URL": f"{node.url}/api", "NO_PROXY": "127.0.0.1"}
    done = subprocess.run(
        [sys.executable, "-c", ENTSOE_PY], env=environment, capture_output=True, text=True
    )
    midnight = "2027-01-12 00:00:00+01:00"
    assert json.loads(done.stdout or "null") == [
        [midnight] + [100] * 12 + [50] * 12,
        [midnight] + [70] * 12 + [50] * 12,
        [midnight] + [35] * 24,
        [midnight] + [35] * 24,
        [midnight] + [130] * 24,
    ], done.stderr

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
