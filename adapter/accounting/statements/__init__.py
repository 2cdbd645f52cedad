"""Reading payments from a bank's statement: CSV, or ISO 20022 camt.053."""

from adapter.accounting.statements.camt import read_camt
from adapter.accounting.statements.listing import read_listing
from adapter.accounting.statements.movements import Statement, statement_of
from adapter.core.market.settlement.payments import Remittance
from adapter.documents.limits import MEBIBYTE, require_within
from adapter.documents.unpack import is_xml
from adapter.documents.xml.names import leaving_no_names

MAX_BYTES = 8 * MEBIBYTE


def read_statement(data: bytes) -> Statement:
    """Refuses the whole file, naming each line that is wrong."""
    require_within(len(data), MAX_BYTES, "bytes")
    return statement_of(leaving_no_names(read_camt if is_xml(data) else read_listing, data))


def read_payments(data: bytes) -> tuple[Remittance, ...]:
    return read_statement(data).payments
