"""The same paper always gives the same bytes, so that an audit can write it again."""

from decimal import Decimal
from functools import cache
from typing import TYPE_CHECKING, Any

import msgspec

from adapter.core.engine.printables import Memo
from adapter.core.market.settlement.invoices import Bill
from adapter.core.market.settlement.ledger import Line
from adapter.core.values.bands import Bands
from adapter.core.values.messages import Document
from adapter.core.values.series import euros
from adapter.documents.tables.delimited import write_csv

if TYPE_CHECKING:
    import jinja2


def _range(bands: Bands, mw: Bands) -> tuple[int, int]:
    """The lowest and highest value while there are MW."""
    values = [value for when, _ in mw.runs() for _, value in bands.runs(when)] or [0]
    return min(values), max(values)


def _spread(low: object, high: object) -> str:
    return f"{low}" if low == high else f"{low} to {high}"


def line_view(line: Line) -> dict[str, Any]:
    """Amounts are decimal strings, so that no reader takes them through a float."""
    detail = [
        {"start": when.start, "end": when.end, "mw": mw, "price_eur": euros(cents)}
        for stretch, mw in line.mw.runs()
        for when, cents in line.price_cents.runs(stretch)
    ]
    return {
        "title": line.title,
        "cai": line.cai,
        "text": line.text or (line.mw.span.local() if line.mw else ""),
        "mw": _spread(*_range(line.mw, line.mw)) if line.mw else "",
        "price": _spread(*map(euros, _range(line.price_cents, line.mw))) if line.mw else "",
        "mwh": Decimal(line.mw.value_minutes) / 60,
        "amount_eur": euros(line.cents),
        "entry": line.entry,
        "detail": detail,
    }


def bill_view(bill: Bill) -> dict[str, Any]:
    issuer, customer = bill.issuer, bill.customer
    return {
        "kind": bill.kind,
        "number": bill.number,
        "issued": bill.issued,
        "due": bill.due,
        "border": bill.border,
        "rulebook": bill.rulebook,
        "issuer": {
            "eic": bill.issuer_eic,
            "name": bill.issuer_name,
            "address": issuer.address,
            "vat_number": issuer.vat_number,
            "iban": issuer.iban,
        },
        "customer": {
            "eic": customer.eic,
            "name": bill.customer_name,
            "address": customer.address,
            "vat_number": customer.vat_number,
        },
        "lines": [line_view(line) for line in bill.lines],
        "net_eur": euros(bill.net_cents),
        "vat_percent": bill.vat_percent,
        "vat_eur": euros(bill.vat_cents),
        "reverse_charge": bill.reverse_charge,
        "total_eur": euros(bill.total_cents),
    }


def _csv(bill: Bill) -> bytes:
    """One row a line, and one for the VAT, so that the amounts add up to the total."""
    fields = "title", "cai", "text", "mw", "price", "mwh", "amount_eur", "entry"
    head = bill.number, bill.issued, bill.due, bill.customer.eic, bill.customer_name
    rows: list[tuple[object, ...]] = [("number", "issued", "due", "party", "name", *fields)]
    rows += [(*head, *(line[name] for name in fields)) for line in map(line_view, bill.lines)]
    if bill.due:
        text = "reverse charge" if bill.reverse_charge else f"{bill.vat_percent:f} %"
        rows.append((*head, "vat", "", text, "", "", "", euros(bill.vat_cents), ""))
    return write_csv(rows)


@cache
def _templates() -> "jinja2.Environment":
    import jinja2  # slow to import, and seldom needed

    loader = jinja2.PackageLoader("adapter.accounting")
    environment = jinja2.Environment(
        loader=loader,
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["eur"] = lambda cents: f"{euros(cents):,}"
    environment.globals.update(value_range=_range, spread=_spread)
    return environment


def render(document: Document) -> bytes:
    paper, form = document.extra["paper"], document.extra["form"]
    if isinstance(paper, Memo):
        return _templates().get_template("memo.html").render(memo=paper, document=document).encode()
    assert isinstance(paper, Bill)
    if form == "json":
        return msgspec.json.format(msgspec.json.encode(bill_view(paper))) + b"\n"
    if form == "csv":
        return _csv(paper)
    return _templates().get_template("bill.html").render(bill=paper).encode()
