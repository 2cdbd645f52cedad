"""ISO 20022 camt.053, the statement that banks deliver, in any of its versions."""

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

_NOT_GIVEN = "", "NOTPROVIDED", "NONREF"
# The bank's codes for a returned or cancelled payment.
_RETURNS = "RRTN", "ARET", "RPCR", "UPDD", "PRDD"


def _path(path: str) -> str:
    return re.sub(r"(?<![.\w])(?=\w)", "{*}", path)


def _text(parent: Element, *paths: str) -> str:
    """Of the first of these that is there."""
    found = (" ".join((parent.findtext(_path(path)) or "").split()) for path in paths)
    return next((text for text in found if text.upper() not in _NOT_GIVEN), "")


def _fault(text: str) -> Refusal:
    return Refusal(ReasonCode.UNREADABLE, text)


def _amount(parent: Element, sign: str = "") -> Decimal:
    stated = (parent.find(_path(path)) for path in ("Amt", "AmtDtls/TxAmt/Amt"))
    if (amount := next((one for one in stated if one is not None), None)) is None:
        raise _fault("it has no Amt")
    if amount.get("Ccy") != "EUR":
        raise _fault(f"the currency is {amount.get('Ccy', '')[:10]!r}; expected EUR")
    text, sign = (amount.text or "").strip(), _text(parent, "CdtDbtInd") or sign
    if not re.fullmatch(r"[0-9]{1,15}(\.[0-9]{0,5})?|\.[0-9]{1,5}", text) or sign not in (
        "CRDT",
        "DBIT",
    ):
        raise _fault(f"it has {text[:30]!r} {sign[:10]}; expected an amount, and CRDT or DBIT")
    return Decimal(text) if sign == "CRDT" else -Decimal(text)


def _day(entry: Element) -> date:
    text = _text(entry, "ValDt/Dt", "ValDt/DtTm", "BookgDt/Dt", "BookgDt/DtTm")
    with suppress(ValueError):
        if (day := date.fromisoformat(text[:10])).year in YEARS:
            return day
    raise _fault(f"the date is {text[:40]!r}; expected a ValDt or BookgDt")


def _is_booked(entry: Element) -> bool:
    return _text(entry, "Sts/Cd", "Sts") == "BOOK"


def _check_single(entry: Element, parts: list[Element], amount: Decimal) -> None:
    """A detail may be in another currency, or before charges; but it must be all of the entry."""
    if (count := _text(entry, "NtryDtls/Btch/NbOfTxs")) not in ("", "1") and parts:
        raise _fault(f"it is a batch of {count[:10]}, but has the details of one")
    for part in parts:
        own, sign = part.find(_path("Amt")), _text(entry, "CdtDbtInd")
        in_euros = own is not None and own.get("Ccy") == "EUR" and part.find(_path("Chrgs")) is None
        if _text(part, "CdtDbtInd") not in ("", sign) or (
            in_euros and _amount(part, sign) != amount
        ):
            raise _fault(f"its transaction has another amount or sign than {amount}")


def _movements(entry: Element) -> Iterator[Movement]:
    """One for each transaction, if the entry is a batch of several."""
    amount, parts = _amount(entry), entry.findall(_path("NtryDtls/TxDtls"))
    void = "" if _is_booked(entry) else "it is not booked"
    if _text(entry, "RvslInd") in ("true", "1"):
        void = "it reverses an earlier entry; if that was recorded, use reverse-payment"
    returned = _text(entry, "BkTxCd/Domn/Fmly/SubFmlyCd") in _RETURNS
    batch, sign = len(parts) > 1, _text(entry, "CdtDbtInd")
    shares = [_amount(one, sign) for one in parts] if batch else [amount]
    if not batch:
        _check_single(entry, parts, amount)
    if sum(shares) != amount:
        raise _fault(f"its transactions make {sum(shares)}, and not {amount}")
    own = _text(entry, "AcctSvcrRef")
    for number, (part, share) in enumerate(zip(parts or [entry], shares, strict=True), 1):
        inner = _text(part, "Refs/AcctSvcrRef", "Refs/TxId") or (
            "" if batch else _text(entry, "NtryRef")
        )
        # The payer chooses an EndToEndId, and may choose the same one twice.
        reference = (f"{own}/{number}" if batch else own) if own else inner
        said = [*part.iterfind(_path("RmtInf")), *part.iterfind(_path("Refs/EndToEndId"))]
        text = (
            " ".join(" ".join(one.itertext()) for one in said) + " " + _text(entry, "AddtlNtryInf")
        )
        day = _day(entry) if _is_booked(entry) else date.min
        back = returned or part.find(_path("RtrInf")) is not None
        cause = void or ("it is a payment that came back" if back else "")
        yield Movement(f"Line {part.sourceline}", reference, day, share, text=text, void=cause)


def _check_balances(statement: Element) -> None:
    """They show that no entry is missing or misread."""
    stated = {_text(one, "Tp/CdOrPrtry/Cd"): one for one in statement.iterfind(_path("Bal"))}
    opening, closing = stated.get("OPBD", stated.get("PRCD")), stated.get("CLBD")
    if opening is None or closing is None:
        return
    moved = sum(_amount(one) for one in statement.iterfind(_path("Ntry")) if _is_booked(one))
    if (change := _amount(closing) - _amount(opening)) != moved:
        raise _fault(f"the balance changes by {change}, but the entries make {moved}")


def read_camt(data: bytes) -> list[Movement]:
    statements = parse(data).findall(_path("BkToCstmrStmt/Stmt"))
    if not statements:
        raise _fault("This XML has no BkToCstmrStmt/Stmt; expected camt.053, or CSV.")
    faults, movements = Faults(), list[Movement]()
    for statement in statements:
        if (currency := _text(statement, "Acct/Ccy")) not in ("", "EUR"):
            raise _fault(f"The account is in {currency[:10]}; expected EUR.")
        for entry in statement.iterfind(_path("Ntry")):
            try:
                movements += _movements(entry)
            except Refusal as error:
                faults.add(ReasonCode.UNREADABLE, f"Line {entry.sourceline}: {error}.")
        faults.refuse_if_any()
        try:
            _check_balances(statement)
        except Refusal as error:
            raise _fault(f"Line {statement.sourceline}: {error}.") from None
    return movements
