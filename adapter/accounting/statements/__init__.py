"""Reading payments from a bank statement, which is either CSV or ISO 20022 camt.053.

The reader of each format yields a `Movement` for every transaction on the account, and checks the
amounts against any totals and balances in the file. `statement_of` then picks out the traders'
payments, and lists the other movements as left out. Anything ambiguous refuses the whole file,
since a misread sign or currency would credit a trader with money that never came.
"""

from adapter.accounting.statements.bank_csv import read_csv
from adapter.accounting.statements.camt import read_camt
from adapter.accounting.statements.movements import Statement, statement_of
from adapter.core.market.settlement.payments import Remittance
from adapter.documents.limits import MEBIBYTE, require_within
from adapter.documents.unpack import is_xml
from adapter.documents.xml.names import leaving_no_names

MAX_BYTES = 8 * MEBIBYTE


def read_statement(data: bytes) -> Statement:
    """Read a statement in either format. On a fault, refuse the file and name each bad line."""
    require_within(len(data), MAX_BYTES, "bytes")
    read = read_camt if is_xml(data) else read_csv
    # This calls `read(data)` on a thread that is replaced now and then, since lxml never frees the
    # element names that a thread has parsed.
    return statement_of(leaving_no_names(read, data))


def read_payments(data: bytes) -> tuple[Remittance, ...]:
    return read_statement(data).payments
