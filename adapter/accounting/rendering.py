"""Rendering bills (invoices, credit notes and notices) as HTML, CSV or JSON, and memos as HTML.

A *memo* is a short note to a party, with a title and labelled facts. The same bill or memo always
gives the same bytes, so that an audit can render it again. `title_of` and `facts_of` read text back
from the HTML, for pages that quote it.
"""

import re
from decimal import Decimal
from functools import cache
from html import unescape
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


def _value_range(bands: Bands, during: Bands) -> tuple[int, int]:
    """Return the lowest and highest value of `bands` over the times at which `during` is not 0."""
    # `runs` yields each stretch of time in which the value is constant, with that value. Unless it
    # is given an interval to cover, it leaves out the stretches of 0.
    intervals = [interval for interval, _ in during.runs()]
    values = [value for interval in intervals for _, value in bands.runs(interval)]
    return min(values, default=0), max(values, default=0)


def _format_range(low: object, high: object) -> str:
    return f"{low}" if low == high else f"{low} to {high}"


def line_view(line: Line) -> dict[str, Any]:
    """Return a line of a bill as plain data, for JSON and CSV.

    Amounts are decimals, which JSON gets as strings, so that no program reads them as floats.
    """
    detail = [
        {"start": interval.start, "end": interval.end, "mw": mw, "price_eur": euros(cents)}
        for mw_interval, mw in line.mw.runs()
        for interval, cents in line.price_cents.runs(mw_interval)
    ]
    mw_range = price_range = ""
    if line.mw:
        # Both ranges leave out the times at which the line has no MW.
        low_mw, high_mw = _value_range(line.mw, during=line.mw)
        low_cents, high_cents = _value_range(line.price_cents, during=line.mw)
        mw_range = _format_range(low_mw, high_mw)
        price_range = _format_range(euros(low_cents), euros(high_cents))
    return {
        "title": line.title,
        "cai": line.cai,
        # A line without a text of its own is described by the period of its MW, in local time.
        "text": line.text or (line.mw.span.local() if line.mw else ""),
        "mw": mw_range,
        "price": price_range,
        "mwh": Decimal(line.mw.value_minutes) / 60,  # `value_minutes` is MW times minutes.
        "amount_eur": euros(line.cents),
        "entry": line.entry,  # The number of the journal entry from which the amount arose.
        "detail": detail,
    }


def bill_view(bill: Bill) -> dict[str, Any]:
    """Return a bill as the data of its JSON form."""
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


def _render_csv(bill: Bill) -> bytes:
    """Render a bill as CSV: a row for each line and one for VAT, which add up to the total."""
    fields = "title", "cai", "text", "mw", "price", "mwh", "amount_eur", "entry"
    head = bill.number, bill.issued, bill.due, bill.customer.eic, bill.customer_name
    rows: list[tuple[object, ...]] = [("number", "issued", "due", "party", "name", *fields)]
    rows += [(*head, *(line[name] for name in fields)) for line in map(line_view, bill.lines)]
    if bill.due:  # A notice, unlike an invoice or a credit note, has no due date and no VAT.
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
    environment.globals.update(value_range=_value_range, spread=_format_range)
    return environment


def render(document: Document) -> bytes:
    """Render the bill or memo that the document carries, in the form that the document names."""
    paper, form = document.extra["paper"], document.extra["form"]
    if isinstance(paper, Memo):
        return _templates().get_template("memo.html").render(memo=paper, document=document).encode()
    assert isinstance(paper, Bill)
    if form == "json":
        return msgspec.json.format(msgspec.json.encode(bill_view(paper))) + b"\n"
    if form == "csv":
        return _render_csv(paper)
    return _templates().get_template("bill.html").render(bill=paper).encode()


def title_of(paper: bytes) -> str:
    """Return the title of a bill or memo that was rendered as HTML."""
    found = re.search("<title>([^<]*)", paper.decode())
    return unescape(found[1]) if found else ""


def facts_of(memo: bytes) -> dict[str, str]:
    """Return the rows of a memo that was rendered as HTML, as a value for each label."""
    rows = re.findall("<tr><th>([^<]*)</th><td>([^<]*)</td>", memo.decode())
    return {unescape(label): unescape(value) for label, value in rows}
