"""Reading a bank statement in ISO 20022 camt.053, of any version.

Here an *entry* is an `Ntry` element, one booking on the account. Its *transactions* are the
`TxDtls` elements inside it, of which a batch has several.
"""

import re
from collections.abc import Iterator
from contextlib import suppress
from datetime import date
from decimal import Decimal

from adapter.accounting.statements.movements import Movement
from adapter.core.values.calendar import YEARS
from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import Faults, Refusal
from adapter.documents.xml.parse import Element, parse

# What banks write in a field that has no value.
_NOT_GIVEN = "", "NOTPROVIDED", "NONREF"
# The bank's codes for a returned or cancelled payment.
_RETURNS = "RRTN", "ARET", "RPCR", "UPDD", "PRDD"


def _path(path: str) -> str:
    """Return the element path with each step made to match in any namespace."""
    # The pattern matches at the start of each name: "Sts/Cd" becomes "{*}Sts/{*}Cd".
    return re.sub(r"(?<![.\w])(?=\w)", "{*}", path)


def _text(parent: Element, *paths: str) -> str:
    """Return the text at the first of the paths that has a real value, or else ""."""
    found = (" ".join((parent.findtext(_path(path)) or "").split()) for path in paths)
    return next((text for text in found if text.upper() not in _NOT_GIVEN), "")


def _unreadable(text: str) -> Refusal:
    return Refusal(ReasonCode.UNREADABLE, text)


def _amount(parent: Element, sign: str = "") -> Decimal:
    """Return the element's amount in EUR, negative for a debit.

    `sign` (CRDT or DBIT) applies if the element has no indicator of its own.
    """
    candidates = (parent.find(_path(path)) for path in ("Amt", "AmtDtls/TxAmt/Amt"))
    if (amount := next((element for element in candidates if element is not None), None)) is None:
        raise _unreadable("it has no Amt")
    if amount.get("Ccy") != "EUR":
        raise _unreadable(f"the currency is {amount.get('Ccy', '')[:10]!r}; expected EUR")
    text, sign = (amount.text or "").strip(), _text(parent, "CdtDbtInd") or sign
    # Such as 1200, 1200.50 or .5, without a sign.
    is_number = re.fullmatch(r"[0-9]{1,15}(\.[0-9]{0,5})?|\.[0-9]{1,5}", text)
    if not is_number or sign not in ("CRDT", "DBIT"):
        raise _unreadable(f"it has {text[:30]!r} {sign[:10]}; expected an amount, and CRDT or DBIT")
    return Decimal(text) if sign == "CRDT" else -Decimal(text)


def _day(entry: Element) -> date:
    """Return the entry's value date, or else its booking date."""
    text = _text(entry, "ValDt/Dt", "ValDt/DtTm", "BookgDt/Dt", "BookgDt/DtTm")
    with suppress(ValueError):
        if (day := date.fromisoformat(text[:10])).year in YEARS:
            return day
    raise _unreadable(f"the date is {text[:40]!r}; expected a ValDt or BookgDt")


def _is_booked(entry: Element) -> bool:
    return _text(entry, "Sts/Cd", "Sts") == "BOOK"


def _check_single(entry: Element, transaction: Element, amount: Decimal) -> None:
    """Refuse an entry unless its only transaction accounts for its whole `amount`.

    The amounts are not compared if the transaction states none in EUR, or lists charges.
    """
    if (count := _text(entry, "NtryDtls/Btch/NbOfTxs")) not in ("", "1"):
        raise _unreadable(f"it is a batch of {count[:10]}, but has the details of one")
    own_amount, sign = transaction.find(_path("Amt")), _text(entry, "CdtDbtInd")
    comparable = (
        own_amount is not None
        and own_amount.get("Ccy") == "EUR"
        and transaction.find(_path("Chrgs")) is None
    )
    sign_differs = _text(transaction, "CdtDbtInd") not in ("", sign)
    if sign_differs or (comparable and _amount(transaction, sign) != amount):
        raise _unreadable(f"its transaction has another amount or sign than {amount}")


def _movements(entry: Element) -> Iterator[Movement]:
    """Yield the entry's movement, or one for each transaction if the entry is a batch."""
    amount, transactions = _amount(entry), entry.findall(_path("NtryDtls/TxDtls"))
    # A void movement is one that does not count as a payment.
    void_reason = "" if _is_booked(entry) else "it is not booked"
    if _text(entry, "RvslInd") in ("true", "1"):
        void_reason = "it reverses an earlier entry; if that was recorded, use reverse-payment"
    returned = _text(entry, "BkTxCd/Domn/Fmly/SubFmlyCd") in _RETURNS
    batch, sign = len(transactions) > 1, _text(entry, "CdtDbtInd")
    shares = [_amount(transaction, sign) for transaction in transactions] if batch else [amount]
    if len(transactions) == 1:
        _check_single(entry, transactions[0], amount)
    if sum(shares) != amount:
        raise _unreadable(f"its transactions make {sum(shares)}, and not {amount}")
    # The reference that the bank (the "account servicer") gave the entry.
    entry_reference = _text(entry, "AcctSvcrRef")
    # An entry that lists no transaction is itself read as one.
    parts = zip(transactions or [entry], shares, strict=True)
    for number, (transaction, share) in enumerate(parts, 1):
        # The reference tells a new payment from one that is imported again, so it must be unique.
        # The bank's is used, since the payer may choose the same one (EndToEndId) twice.
        if entry_reference:
            reference = f"{entry_reference}/{number}" if batch else entry_reference
        else:
            reference = _text(transaction, "Refs/AcctSvcrRef", "Refs/TxId")
            if not reference and not batch:
                reference = _text(entry, "NtryRef")
        remittance_info = [
            *transaction.iterfind(_path("RmtInf")),
            *transaction.iterfind(_path("Refs/EndToEndId")),
        ]
        text = (
            " ".join(" ".join(element.itertext()) for element in remittance_info)
            + " "
            + _text(entry, "AddtlNtryInf")
        )
        # An entry that is not booked may have no date. It is void, so any day will do.
        day = _day(entry) if _is_booked(entry) else date.min
        came_back = returned or transaction.find(_path("RtrInf")) is not None
        cause = void_reason or ("it is a payment that came back" if came_back else "")
        yield Movement(
            f"Line {transaction.sourceline}", reference, day, share, text=text, void=cause
        )


def _check_balances(statement: Element) -> None:
    """Refuse the statement unless its booked entries lead from opening to closing balance.

    This shows that no entry is missing or misread. A statement without both balances passes.
    """
    balances = {
        _text(balance, "Tp/CdOrPrtry/Cd"): balance for balance in statement.iterfind(_path("Bal"))
    }
    # The codes mean "opening booked", "previously closed booked" and "closing booked".
    opening, closing = balances.get("OPBD", balances.get("PRCD")), balances.get("CLBD")
    if opening is None or closing is None:
        return
    moved = sum(_amount(entry) for entry in statement.iterfind(_path("Ntry")) if _is_booked(entry))
    if (change := _amount(closing) - _amount(opening)) != moved:
        raise _unreadable(f"the balance changes by {change}, but the entries make {moved}")


def read_camt(data: bytes) -> list[Movement]:
    statements = parse(data).findall(_path("BkToCstmrStmt/Stmt"))
    if not statements:
        raise _unreadable("This XML has no BkToCstmrStmt/Stmt; expected camt.053, or CSV.")
    faults, movements = Faults(), list[Movement]()
    for statement in statements:
        if (currency := _text(statement, "Acct/Ccy")) not in ("", "EUR"):
            raise _unreadable(f"The account is in {currency[:10]}; expected EUR.")
        for entry in statement.iterfind(_path("Ntry")):
            try:
                movements += _movements(entry)
            except Refusal as error:
                faults.add(ReasonCode.UNREADABLE, f"Line {entry.sourceline}: {error}.")
        faults.refuse_if_any()
        try:
            _check_balances(statement)
        except Refusal as error:
            raise _unreadable(f"Line {statement.sourceline}: {error}.") from None
    return movements
