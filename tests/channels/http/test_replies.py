"""Real replies of every operation are held to the OpenAPI description.

A new route or action fails here until one of the scenes has called it with success.
"""

import json
import re
import shutil
from base64 import b64encode
from datetime import date
from importlib import import_module
from pkgutil import iter_modules

import msgspec
import pytest

from adapter.channels.http import replies
from adapter.service.delivery.deliveries import CHOICES
from adapter.service.delivery.fetching import QUEUE, QueueTarget
from adapter.service.disputes import receipts, witness
from tests.support import long_term as lt
from tests.support.accounts import ISSUER
from tests.support.authority import Authority
from tests.support.described_api import DescribedApi, Description
from tests.support.desk import as_bytes
from tests.support.disputed import settled
from tests.support.foreign_border import DAILY as DAILY_TRADE
from tests.support.foreign_border import ForeignBorder, flat
from tests.support.intraday import CONTINUOUS, stated
from tests.support.long_term import YEARLY_CAI, jan
from tests.support.market import (
    DAILY,
    HR,
    HU,
    MONDAY,
    SHADOW,
    TUESDAY,
    A,
    B,
    C,
    D,
    X,
    Y,
    bids,
    capacity,
    hours,
    when,
)
from tests.support.restoring import lose_a_bid

DAY = {"border": "HU-HR", "day": TUESDAY}
PASSWORD = "correct horse battery staple"


def during(start, end, **more):
    span = hours(TUESDAY, start, end)
    return {"start": span.start, "end": span.end} | more


class Stage:
    """The nodes on which the scenes play."""

    def __init__(self, desk, link, cleanup, folder):
        self.desk, self.link, self.folder, self._cleanup = desk, link, folder, cleanup
        self.described = Description()

    def api(self, node):
        return self._cleanup.enter_context(DescribedApi(node, self.described))


def a_daily_auction(stage):
    api = stage.api(node := stage.desk("harmonised-daily"))
    for path in [
        "/healthz",
        "/readyz",
        "/livez",
        "/metrics",
        "openapi.json",
        "clock",
        "/OWSMP/getcorridors",
        "/OWSMP/gethorizons",
    ]:
        api(f"GET {path}")
    for party in A, B:
        api.act("record-guarantee", party=party, amount="20000", since=date(2026, 11, 1))
    api("POST documents", as_bytes(capacity(100)))
    api("POST clock", {"now": when(MONDAY, "09:00")})
    api.act("postpone-auction", auction=DAILY, closes=when(MONDAY, "09:45"))
    for price in "1", "9999":
        api("PUT default-bids/HU-HR", {"bids": [{"mw": [20], "price": [price]}]}, A)
    order = {
        "direction": "HU-HR",
        "rights": "daily",
        "partner": A,
        "first_day": TUESDAY,
        "last_day": TUESDAY,
    }
    number = api("POST default-nominations", order, A)["result"]["number"]
    api("GET standing-orders", by=A)
    api(f"DELETE default-nominations/{number}", by=A)
    api("DELETE default-bids/HU-HR", by=A)
    for form in "xlsx", "csv":
        api(f"GET templates/bids?day={TUESDAY}&format={form}", by=A)
    draft = api(f"POST auctions/{DAILY}/bids/draft", {"mw": 80, "price": "5"}, A)[
        "document"
    ].encode()
    for document in draft, b"<nonsense/>":
        api("POST dry-run?table=true", document, A)
    api("POST documents", draft, A)
    api("POST documents", b"<nonsense/>", A, status=422)
    node.send(bids(B, (60, 2)))
    api("GET credit", by=A)
    api.act("move-auction", auction=DAILY, deadline="results", to=when(MONDAY, "10:45"))
    api.act("cancel-auction", auction=DAILY, only_preview=True)
    node.at("11:00")
    api(f"GET auctions/{DAILY}")
    api(f"GET timetable?day={TUESDAY}")
    api(f"GET templates/schedule?day={TUESDAY}", by=A)
    draft = api("POST nominations/draft", during("00:00", "12:00", mw=70), A)["document"]
    api("POST documents", draft.encode(), A)
    cut = api.act("curtail", **during("10:00", "14:00", direction="HU-HR", to_mw=50))["curtailment"]
    api.act("shorten-curtailment", curtailment=cut, end=when(TUESDAY, "13:00"))
    api("GET curtailments")
    api.act("lift-curtailment", curtailment=cut)
    api.act("state-no-prices", **DAY)
    api.act("move-gate", **DAY, gate=when(MONDAY, "14:45"))
    node.at("16:00")
    api.act("confirm-without-neighbour", **DAY)
    api(f"GET position?day={TUESDAY}", by=A)
    for path in "flows", "net-position", "evidence":
        api(f"GET {path}?border=HU-HR&day={TUESDAY}")
    api(f"GET explain?auction={DAILY}", by=A)
    api("GET /OWSMP/getauctions?corridor=HU-HR&horizon=Daily")
    api(f"GET /OWSMP/getbids?auctionid={DAILY}")
    api("GET /OWSMP/getcurtailment?corridor=HU-HR")
    period = "periodStart=202701112300&periodEnd=202701122300"
    api(f"GET /api?documentType=A25&in_Domain={HR.area}&out_Domain={HU.area}&{period}")

    mail = api("GET mailbox", by=A)["messages"]
    entry = next(message["entry"] for message in mail if message["kind"] == "allocation_result")
    for path in "", "/signature", "/receipt", "/thread", "/table":
        api(f"GET archive/{entry}{path}", by=A)
    for query in "limit=2", "limit=200", "format=csv":
        api(f"GET archive?{query}")
    words = {"contact": "Ann", "subject": "Cut", "description": "Too much.", "entries": [entry]}
    complaint = api("POST complaints", DAY | words | {"day": MONDAY}, A)["id"]
    api.act("answer-complaint", complaint=complaint, answer="It was due.")
    api("GET complaints")
    api.act("raise-alarm", alarm="drill")
    api("POST alarms/acknowledge", {"alarm": "drill"})
    api("GET alarms")
    api.act("clear-alarm", alarm="drill")


def a_shadow_auction(stage):
    api = stage.api(node := stage.desk("ro-hu-shadow"))
    node.send(capacity(100))
    node.at("09:30")
    api.act("warn-of-fallback", auction=SHADOW)
    for verb in "report-coupling", "announce-fallback":
        api.act(verb, auction=SHADOW, only_preview=True)
    api(f"POST auctions/{SHADOW}/fallback")


def an_intraday_day(stage):
    api = stage.api(node := stage.desk(CONTINUOUS, start=when(TUESDAY, "09:00")))
    node.send(stated(100))
    noon = during("12:00", "14:00", direction="HU-HR")
    api("POST documents", api("POST intraday/requests/draft", noon | {"mw": 30, "id": "R"}, A), A)
    api("POST intraday/nominations/draft", noon | {"mw": 30}, A)
    for verb in "suspend-allocation", "resume-allocation":
        api.act(verb, **noon)
    for path in "offer", "windows", "requests":
        api(f"GET intraday/{path}?direction=HU-HR&border=HU-HR&day={TUESDAY}", by=A)
    node.at(jan(13))
    assert api("GET intraday/unused?month=2027-01")["unused"]


def a_year_and_its_money(stage):
    api = stage.api(node := stage.desk(lt.ROMANIAN, start=lt.DECEMBER))
    api.act("set-issuer", **msgspec.structs.asdict(ISSUER))
    api.act("set-customer", eic=A, address="2 Example Street")
    api.act("record-base-rate", name="ECB", since=date(2026, 1, 1), percent="2")
    lt.sell_the_year(node, paid=(B, C))
    dates = {"offer": jan(7), "closes": jan(8), "results": jan(9)}
    api.act(
        "schedule-auction", border="HU-HR", product="monthly", delivery=date(2027, 2, 1), **dates
    )
    api.act("mark-paid", cai=YEARLY_CAI[A], only_preview=True)
    api.act(
        "register-partnership",
        border="HU-HR",
        party=B,
        partner=B,
        first_month=jan(1),
        last_month=jan(1),
    )
    disposal = during("00:00", "12:00", mw=5, transferee=D) | {"end": when(jan(13))}
    draft = api(f"POST rights/{YEARLY_CAI[B]}/draft", disposal, B)
    api("POST dry-run", draft, B)
    api("POST documents", draft, B)
    (transfer,) = api("GET transfers", by=B)["transfers"]
    api(
        "POST documents", api(f"POST transfers/{transfer['id']}/draft", {"answer": "confirm"}, D), D
    )
    node.at(jan(4))
    for path in "rights", f"rights/{YEARLY_CAI[B]}", "partnerships", "participants", "money-events":
        api(f"GET {path}")
    api("GET /OWSMP/getauctions?corridor=HU-HR&horizon=Yearly&fromdate=2027-01-01")
    api("GET income?month=2027-01")
    api("GET accounts")
    api.act("dismiss-default", party=A, only_preview=True)
    api.act("confirm-default", party=A)
    api.act("release-rights", party=A, only_preview=True)
    api.act("draw-guarantee", party=A, reference="bank", day=jan(4), amount="10")
    payment = {"day": jan(4), "amount": "5", "party": B}
    api.act("record-payment", reference="one", **payment)
    api.act("import-payments", payments=[payment | {"reference": "two"}])
    api("POST payments", f"reference,date,amount,party\nthree,2027-01-04,5,{B}\n".encode())
    api.act("reverse-payment", reference="one")
    api.act("reissue-invoice", invoice=api(f"GET accounts/{C}")["invoices"][0]["number"])
    for party in A, B, C:
        api(f"GET accounts/{party}")


def a_year_with_maintenance(stage):
    api = stage.api(node := stage.desk(lt.AUSTRIAN, start=lt.DECEMBER))
    lt.open_yearly(node, lt.by_day(100, lt.FEBRUARY, 60))
    api("GET /OWSMP/getauctions?corridor=HU-HR&horizon=Yearly&fromdate=2027-01-01")


def parties_and_their_channels(stage):
    for name in "in", "out":
        (stage.folder / name).mkdir()
    authority = Authority(stage.folder, "ca")
    tables = (
        f'[tls]\ncertificate = "{authority.issue("node")}"\nclient_ca = "{authority.path}"\n'
        f'[folders]\nroot = "{stage.folder}"\n[amqp]\nurl = "amqp://127.0.0.1:1"\n'
        f'[endpoint_folders]\ninbound = "{stage.folder}/in"\noutbound = "{stage.folder}/out"\n'
        '[mail]\nhost = "127.0.0.1"\nsender = "node@example.org"\n'
    )
    both = stage.link("hu-hr-daily", tables=tables)
    api, node = stage.api(both.home), both.home
    token = api("POST parties", {"eic": X, "name": "X", "role": "trader"})["token_id"]
    api.act("register-party", eic=Y, name="Y", role="trader", borders=["HU-HR"], group="G")
    for verb in "exclude-trader", "admit-trader", "set-codes":
        api.act(verb, eic=Y)
    api.act("notify-party", eic=Y, title="Hello", text="A word.")
    api.act("deregister", party=Y)
    pem = api("GET certificate").decode()
    api(f"POST parties/{A}/tokens")
    api(f"POST parties/{A}/certificates", {"certificate": pem})
    api(f"DELETE tokens/{token}")
    api("POST users", {"name": "ann", "password": PASSWORD, "party": A})
    api("PUT users/ann/password", {"password": PASSWORD[::-1]})
    api("PUT users/ann/disabled", {"disabled": True})
    api(f"PUT parties/{A}/format", {"format": "ess-3.3"})
    api(f"PUT parties/{A}/signing/certificates", {"certificates": [pem]})
    api(f"PUT parties/{A}/signing/envelope", {"enveloped": False})

    nowhere = {"url": "http://127.0.0.1:1/"}
    targets = {"push": nowhere, "504": nowhere, "email": {"addresses": ["ann@example.org"]}}
    targets |= {"amqp": {"code": "A"}, "endpoint-folder": {"code": "A"}}
    for choice in CHOICES:
        api(f"PUT parties/{A}/{choice.channel.name}", targets.get(choice.channel.name, {}))
    settled(node, node.node.write(QUEUE.targets.put, A, QueueTarget()))
    api(f"POST parties/{A}/resend", {"channel": "push"})
    for path in "channels", "format", "signing":
        api(f"GET parties/{A}/{path}")
    for path in "parties", "tokens", "users", "deliveries", "certificates":
        api(f"GET {path}")
    for name in "format", *(choice.channel.name for choice in CHOICES):
        api(f"DELETE parties/{A}/{name}")
    api(f"POST parties/{HR.tso}/invitation", nowhere)
    api("POST join", {"token": "t"}, HR.tso)

    async def head_abroad(since):
        return msgspec.json.encode(await receipts.head(both.abroad.node, since))

    settled(node, witness.witness(node.node, HR.tso, head_abroad))
    for method in "GET", "DELETE":
        api(f"{method} parties/{HR.tso}/checkpoint")


def a_restore(stage):
    both = lose_a_bid(stage.link("hu-hr-daily"))
    api, (results, signature) = stage.api(both.home), both.results
    api("GET checkpoint?since=1")
    api.act("release-gates")
    both.deliver()
    api.act("uphold-results", auction=DAILY, only_preview=True)
    api("POST take-back", results, headers={"Tieline-Signature": b64encode(signature).decode()})
    api("POST take-back", results, status=422)


def a_confirmation_that_is_too_high(stage):
    border = ForeignBorder(stage.desk, stage.folder, "neighbour", "cim")
    node, tso = border.node, border.tso
    border.grant(DAILY_TRADE, flat(40))
    border.nominate(DAILY_TRADE, 30)
    tso.nominate("A01", DAILY_TRADE, flat(30))
    node.at("14:30")
    border.carry()
    node.at("15:35")
    node.offer(tso.confirmation("A01", node.now, values={DAILY_TRADE: flat(31)}), HR.tso)
    stage.api(node).act("accept-confirmation", **DAY)


def failures(stage):
    api = stage.api(node := stage.desk("hu-hr-daily"))
    for method, path in stage.described.operations():
        line = f"{method} {re.sub('{.*?}', '1', path)}"
        for by in "", A, node.eic:
            api(line, None if method == "GET" else b"[", by, status=(200, *range(400, 500)))
    node.node.pipeline.healthy = False
    node.node.pipeline.work = lambda: None
    for path in "/healthz", "/readyz":
        api(f"GET {path}", status=503)
    del node.node.pipeline.work


SCENES = (
    a_daily_auction,
    a_shadow_auction,
    an_intraday_day,
    a_year_and_its_money,
    a_year_with_maintenance,
    parties_and_their_channels,
    a_restore,
    a_confirmation_that_is_too_high,
    failures,
)


def shapes_written_by_hand():
    modules = (
        import_module(f"{replies.__name__}.{module.name}")
        for module in iter_modules(replies.__path__)
    )
    return {
        name
        for module in modules
        for name, value in vars(module).items()
        if isinstance(value, type) and value.__module__ == module.__name__ and name[0] != "_"
    }


@pytest.mark.slow
def test_real_replies_of_every_operation_fit_the_description(desk, link, cleanup, tmp_path):
    stage = Stage(desk, link, cleanup, tmp_path)
    for scene in SCENES:
        scene(stage)
        # The next scene's nodes get the same folders.
        cleanup.close()
        for zone in HU, HR:
            shutil.rmtree(tmp_path / zone.name, ignore_errors=True)
    described = stage.described
    succeeded = {(method, path) for method, path, status in described.seen if status < 300}
    assert described.operations().keys() - succeeded == set()
    # An empty list or a null would fit any shape.
    assert shapes_written_by_hand() - described.met == set()
    foreign = {"/api", "/OWSMP/getauctions", "/OWSMP/getbids", "/OWSMP/getcurtailment"}
    assert {("GET", path, 400) for path in foreign} <= described.seen


@pytest.mark.parametrize(
    ("status", "reply", "fault"),
    [
        (200, {"ready": True, "leader": True, "more": 1}, r"lacks \['more'\]"),
        (200, {"ready": True}, "'leader' is a required"),
        (200, {"ready": 1, "leader": True}, "not of type 'boolean'"),
        (400, {"status": 400, "message": "No Data found"}, "'error' is a required|lacks"),
        (201, {"ready": True, "leader": True}, "gave 201"),
    ],
)
def test_a_reply_that_does_not_fit_would_be_noticed(status, reply, fault):
    with pytest.raises(AssertionError, match=fault):
        Description().check("GET", "/healthz", status, "application/json", json.dumps(reply))


def test_no_reply_is_described_as_just_any_object_or_value():
    described = Description()

    def vague(schema):
        if "$ref" in schema:
            return vague(
                described.document["components"]["schemas"][schema["$ref"].rpartition("/")[2]]
            )
        if schema.get("type") == "object" and "properties" not in schema:
            return vague(schema.get("additionalProperties", {}))
        parts = [
            *schema.get("anyOf", ()),
            *schema.get("prefixItems", ()),
            *schema.get("properties", {}).values(),
        ]
        if schema.get("type") == "array" and "prefixItems" not in schema:
            parts.append(schema.get("items", {}))
        return not schema or any(map(vague, parts))

    assert [
        path
        for (_, path), operation in described.operations().items()
        for response in operation["responses"].values()
        for body in response.get("content", {}).values()
        if vague(body["schema"])
    ] == ["/api/v1/openapi.json"]
