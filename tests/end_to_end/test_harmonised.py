"""Today's rules through a running node: real auctions and prices, JAO's client, the command."""

import json
from datetime import date
from decimal import Decimal

import pytest
import requests
from click.testing import CliRunner
from jao import JaoAPIClient

from adapter.cli.demo.sandbox import invented_eic
from adapter.cli.main import main
from adapter.cli.messages import post_document
from adapter.core.market.model.auctions import Horizon
from adapter.core.market.rights.day_ahead import ZonePrice
from adapter.core.values.calendar import DAY
from adapter.service.public import jao as listing
from tests.support.daemons import assert_refused
from tests.support.desk import as_bytes
from tests.support.harmonised import DAILY_RULES, LONG_TERM_RULES
from tests.support.long_term import FEBRUARY, MONTHLY, band, jan
from tests.support.market import (
    DAILY,
    IMPORT,
    MONDAY,
    SHADOW,
    TUESDAY,
    A,
    B,
    bids,
    capacity,
    span,
    when,
)
from tests.support.reference import REFERENCE, needs_reference


def act(node, verb, **fields):
    return node.operator.call("POST", f"/api/v1/actions/{verb}", fields)["result"]


def move(node, day, clock):
    node.operator.call("POST", "/api/v1/clock", {"now": when(day, clock)})


def send(client, document):
    reply, reasons = post_document(client, as_bytes(document))
    assert reply.status == 200, reasons


def admit(node, code, euros=10**9):
    client = node.register(code, code)
    act(node, "record-guarantee", party=code, amount=euros)
    return client


def jao(node):
    client = JaoAPIClient("any key")
    client.BASEURL, client.s.trust_env = f"{node.url}/OWSMP/", False
    return client


def tieline(*arguments, code=0):
    done = CliRunner().invoke(main, list(map(str, arguments)))
    assert done.exit_code == code, done.output
    return done


def real_hours(name):
    """Each as the offer, the price, and its bids as MW, price and award."""
    for line in (REFERENCE / f"auctions/{name}.txt").read_text().splitlines():
        if not line.startswith("#"):
            offer, price, *asked = line.split()
            rows = (bid.replace("=", "@").split("@") for bid in asked)
            yield (
                int(offer),
                Decimal(price),
                [(int(r[0]), Decimal(r[1]), *map(int, r[2:])) for r in rows],
            )


@pytest.mark.slow
@needs_reference
@pytest.mark.parametrize("name", ["jao-hu-rs", "seecao-mk-xk"])
def test_a_real_auction_comes_out_exactly(daemon, tmp_path, name):
    hours, node = list(real_hours(name)), daemon(DAILY_RULES)
    rest = [0] * (24 - len(hours))
    send(node.operator, capacity([offer for offer, _, _ in hours] + rest))
    move(node, MONDAY, "09:00")
    for n in range(max(len(asked) for _, _, asked in hours)):
        own = [asked[n] if n < len(asked) else (0, 0) for _, _, asked in hours]
        code, offer = invented_eic(f"T{n}"), ([bid[k] for bid in own] + rest for k in (0, 1))
        send(admit(node, code), bids(code, tuple(offer)))
    move(node, MONDAY, "09:30")
    rows = jao(node).query_auction_bids_by_id(DAILY, as_dict=True)
    (published := tmp_path / "bids.json").write_text(json.dumps(rows))
    offers = ",".join(str(offer) for offer, _, _ in hours)
    again = tieline("clear", published, "--offer", offers, "--rulebook", DAILY_RULES, "--json")
    for n, ((offer, price, asked), anew) in enumerate(
        zip(hours, json.loads(again.stdout), strict=True), 1
    ):
        own = [row for row in rows if row["productIdentification"] == f"B{n:02}-------"]
        found = [(r["quantity"], Decimal(str(r["price"])), r["awardedQuantity"]) for r in own]
        assert {row["awardedPrice"] for row in own} == {float(price)}
        assert sorted(row[: len(asked[0])] for row in found) == sorted(asked)
        sold = sum(row[2] for row in asked) if len(asked[0]) == 3 else offer
        assert sum(row[2] for row in found) == anew["allocated_mw"] == sold
        assert Decimal(anew["price_eur"]) == price


@needs_reference
@pytest.mark.parametrize(
    ("name", "zone", "first"),
    [
        ("BE_60M_15M_mix", "10YBE----------2", {6: 5535, 7: 3458, 8: 6498}),
        ("DE_60M_15M_overlap", "10Y1001A1001A82H", {6: 6704, 7: 3458}),
    ],
)
def test_a_file_from_the_platform_does_as_it_is(desk, name, zone, first):
    office = desk(LONG_TERM_RULES, border={"neighbour_price_area": zone})
    office.send((REFERENCE / f"entsoe/prices/{name}.xml").read_bytes(), office.eic)
    found = office.find(ZonePrice, zone)
    assert {price.day.day: price.cents.at(price.span.start) for price in found} == first
    assert all(price.priced.known.value_minutes == 24 * 60 for price in found)


@pytest.mark.slow
def test_jaos_client_reads_a_monthly_auction(daemon):
    node = daemon(LONG_TERM_RULES, DAILY_RULES)
    client, traders = jao(node), {code: admit(node, code) for code in (A, B)}
    dates = dict.fromkeys(("offer", "closes", "results"), MONDAY)
    february = FEBRUARY.first_day
    act(
        node,
        "schedule-auction",
        border="HU-HR",
        product="monthly",
        delivery=february,
        reason="agreed",
        **dates,
    )
    send(node.operator, capacity(100, FEBRUARY))
    move(node, MONDAY, "12:00")
    for code, offer in (A, (70, "2.50")), (B, (50, 1)):
        send(traders[code], band(code, offer, auction=MONTHLY, period=FEBRUARY))
    move(node, MONDAY, "17:59")
    with pytest.raises(requests.HTTPError, match="400") as early:
        client.query_auction_bids_by_month("HU-HR", february)
    assert early.value.response.json() == {"status": 400, "message": "No Data found"}
    move(node, MONDAY, "18:00")
    cut = {"start": when(february, "10:00"), "end": when(february, "12:00")}
    act(node, "curtail", direction="HU-HR", to_mw=50, reason="an outage", **cut)

    assert client.query_auction_corridors() == ["HU-HR", "HR-HU"]
    assert client.query_auction_horizons() == ["Yearly", "Monthly", "Daily"]
    details = client.query_auction_details_by_month("HU-HR", february, "Monthly")
    expected = {
        "identification": MONTHLY,
        "marketPeriodStart": "2027-01-31T23:00:00.000+00:00",
        "offeredCapacity": 100,
        "requestedCapacity": 120,
        "allocatedCapacity": 100,
        "auctionPrice": 1.0,
        "bidderPartyCount": 2,
        "resoldCapacity": 0,
    }
    assert expected.items() <= details.items()
    table = client.query_auction_bids_by_month("HU-HR", february)
    assert table[["quantity", "price", "awardedQuantity"]].values.tolist() == [
        [70, 2.5, 70],
        [50, 1, 30],
    ]
    assert A not in table.to_json()
    (start,) = client.query_curtailments_by_month("HU-HR", february)["curtailmentPeriodStart"]
    assert start == cut["start"]


@pytest.mark.parametrize(
    ("day", "products"),
    [
        (
            date(2027, 3, 28),
            [
                ("B02-------", "01:00-02:00"),
                ("B04-------", "03:00-04:00"),
                ("B05-------", "04:00-05:00"),
            ],
        ),
        (
            date(2027, 10, 31),
            [
                ("B02-------", "01:00-02:00"),
                ("B03-------", "02:00-03:00"),
                ("B03DST----", "02:00-03:00*"),
            ],
        ),
    ],
)
def test_the_hours_of_a_clock_change(desk, day, products):
    office = desk(DAILY_RULES, start=when(day - DAY, "08:00"))
    office.send(capacity(100, day))
    office.at("09:30")
    (auction,) = office.view(listing.auctions, "HU-HR", Horizon.DAILY, span(day), office.now)
    named = [(row["productIdentification"], row["productHour"]) for row in auction["results"]]
    assert (named[1:4], named[-1]) == (products, ("B24-------", "23:00-24:00"))


def test_a_trader_sets_standing_orders_and_sees_its_credit_from_the_command_line(daemon, tmp_path):
    node = daemon(DAILY_RULES)
    trader = admit(node, A, 1000)
    (token := tmp_path / "token").write_text(trader.token)
    own = "--url", node.url, "--token-file", token
    too_dear = tieline("default", "bid", "HU-HR", "50@1", *own).output
    assert "may cost EUR 1200.00, and your credit limit is EUR 1000.00" in too_dear
    assert "Warning" not in tieline("default", "bid", "HU-HR", "20@1.50", *own).output
    days = "--from", TUESDAY, "--to", jan(31)
    tieline("default", "nomination", "HU-HR", "--rights", "daily", "--partner", A, *days, *own)
    listed = tieline("default", "list", *own).stdout
    assert "00:00-24:00" in listed and "2027-01-31" in listed
    (entry,) = (
        bid["entry"] for bid in trader.call("GET", "/api/v1/standing-orders")["default_bids"]
    )
    assert trader.fetch(f"/api/v1/archive/{entry}")
    assert_refused(
        node.operator.request("GET", f"/api/v1/archive/{entry}"), 404, f"no entry {entry} for you"
    )
    assert_refused(node.operator.request("GET", "/api/v1/credit"), 403, "yours is operator")
    send(node.operator, capacity(100))
    move(node, MONDAY, "09:00")
    (file := tmp_path / "bids.xml").write_bytes(as_bytes(bids(A, (50, 1))))
    tried = tieline("send", "--dry-run", file, *own).output
    assert "may cost EUR 1,200.00" in tried and "limit for them is EUR 1,000.00" in tried
    move(node, MONDAY, "09:30")
    assert b"1.50" in node.operator.fetch(f"/api/v1/archive/{entry}")
    assert "1000.00" in tieline("credit", *own).stdout
    tieline("default", "withdraw", "HU-HR", *own)
    assert "No default bids." in tieline("default", "list", *own).stdout


@pytest.mark.parametrize(
    ("more", "won"),
    [((), [15, 15]), (("--ties", "time"), [20, 10]), (("--ties", "pro_rata"), [12, 18])],
)
def test_clear_needs_no_node(tmp_path, more, won):
    sent = bids(A, (5, 1)), bids(A, (20, 1), revision=2), bids(B, (30, 1)), bids(B, (31, 1), id="X")
    files = [tmp_path / f"{n}.xml" for n in range(len(sent))]
    for file, document in zip(files, sent, strict=True):
        file.write_bytes(as_bytes(document))
    arguments = "clear", *files, "--offer", 30, "--rulebook", DAILY_RULES, *more
    done = tieline(*arguments, "--json")
    assert [bid["awarded_mw"] for bid in json.loads(done.stdout)[23]["merit_order"]] == won
    assert "3.xml: rejected" in done.stderr
    assert "30 of 30 MW allocated at 1.00 EUR/MWh" in tieline(*arguments).stdout
    assert "1 value or 24" in tieline(*arguments, "--offer", "1,2", code=2).output


def test_clear_takes_no_files_word_against_the_others_and_knows_early_bids(tmp_path):
    def run(*documents, code=0):
        files = [tmp_path / f"{n}.xml" for n in range(len(documents))]
        for file, document in zip(files, documents, strict=True):
            file.write_bytes(as_bytes(document))
        terms = "--offer", 100, "--rulebook", "harmonised-shadow", "--before-offer", "--json"
        return tieline("clear", *files, *terms, code=code)

    early = bids(A, ([60] * 23 + [120], 5), auction=SHADOW)
    hours = json.loads(run(early, bids(B, (60, 2), auction=SHADOW)).stdout)
    assert [(hour["price_eur"], hour["allocated_mw"]) for hour in hours[22:]] == [
        ("2.00", 100),
        ("0.00", 60),
    ]
    assert "differ" in run(early, bids(B, (60, 2), auction=SHADOW, way=IMPORT), code=1).output
