"""The shapes of accounts, invoices, income and credit. Amounts in EUR are decimal strings."""

from datetime import date, datetime
from decimal import Decimal
from typing import Literal

from msgspec import Struct


class DefaultStanding(Struct):
    causes: list[str]
    cais: list[str]
    proposed: bool


class AccountBalance(Struct):
    """A trader's totals. The balance is what is open and unbilled, less its credit."""

    party: str
    name: str
    standing: Literal["good", "in default", "excluded", "deregistered"]
    default: DefaultStanding | None
    balance_eur: Decimal
    open_eur: Decimal
    overdue_eur: Decimal
    unbilled_eur: Decimal
    credit_eur: Decimal
    guarantee_eur: Decimal
    guarantee_short_eur: Decimal


class PricedBand(Struct):
    start: datetime
    end: datetime
    mw: int
    price_eur: Decimal


class LedgerLine(Struct):
    """One posting. `mw` and `price` are ranges for people, and `detail` has the figures."""

    posted: datetime
    title: str
    cai: str
    text: str
    mw: str
    price: str
    mwh: Decimal
    amount_eur: Decimal
    entry: int
    detail: list[PricedBand]
    balance_eur: Decimal


class ListedInvoice(Struct):
    """An invoice or a credit note."""

    number: str
    kind: str
    border: str
    issued: date
    due: date | None
    total_eur: Decimal
    open_eur: Decimal
    overdue: bool
    entry: int
    state: Literal["open", "overdue", "paid", "cancelled", "set off"]
    # The number of the invoice that replaces a cancelled one, and of the one that a note cancels.
    replaced_by: str | None
    cancels: str | None


class AccountStatement(AccountBalance):
    opening_eur: Decimal
    closing_eur: Decimal
    lines: list[LedgerLine]
    invoices: list[ListedInvoice]


class BorderIncome(Struct):
    """A border's congestion income in one delivery month, by kind of money and in all."""

    border: str
    month: str
    award_eur: Decimal
    curtailment_eur: Decimal
    resale_eur: Decimal
    uiosi_eur: Decimal
    net_eur: Decimal


class AuctionCover(Struct):
    """What the bids in one auction may cost, and how much of that the credit covers."""

    auction: str
    may_cost_eur: Decimal
    limit_eur: Decimal
    covered_eur: Decimal
    fits: bool
    by_default: bool


class CreditState(Struct):
    """A trader's credit. The auctions are in the order in which they get it."""

    applies: bool
    guarantee_eur: Decimal
    cash_eur: Decimal
    invoiced_eur: Decimal
    uninvoiced_eur: Decimal
    free_eur: Decimal
    auctions: list[AuctionCover]
