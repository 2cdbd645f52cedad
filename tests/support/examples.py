"""Sample documents and tables for the tests of reading. Tieline's writers make none of them."""

import io
import zipfile
from datetime import date
from itertools import groupby
from pathlib import Path
from xml.sax.saxutils import escape

import openpyxl
import xlwt

from adapter.documents.context import Context
from tests.support.desk import CODEC
from tests.support.market import DAILY, EXPORT, HR, HU, IMPORT, MORNING, A, X, mw

SPRING, AUTUMN = date(2027, 3, 28), date(2027, 10, 31)
CONTEXT = Context(A, HU.tso, received=MORNING, directions={"HU-HR": EXPORT, "HR-HU": IMPORT})
FILES = Path(__file__).parents[1] / "documents/files"
HOURS = [f"{hour:02}:00-{hour + 1:02}:00" for hour in range(24)]
FIRST, SECOND = list(range(10, 34)), list(range(1200, 1224))


def ess(values=FIRST, span="2027-01-11T23:00Z/2027-01-12T23:00Z", cai="CAI-1", revision=1):
    points = "".join(
        f'<Interval><Pos v="{n}"/><Qty v="{value}"/></Interval>\n'
        for n, value in enumerate(values, 1)
    )
    return f"""<?xml version="1.0" encoding="UTF-8"?>
<!DOCTYPE ScheduleMessage SYSTEM "../scheduleV2r3/dtd/schedule-xml.dtd">
<ScheduleMessage DtdVersion="2" DtdRelease="3">
<MessageIdentification v="NOM"/>
<MessageVersion v="{revision}"/>
<MessageType v="A01"/>
<ProcessType v="A01"/>
<ScheduleClassificationType v="A01"/>
<SenderIdentification v="{A}" codingScheme="A01"/>
<SenderRole v="A08"/>
<ReceiverIdentification v="{HU.tso}" codingScheme="A01"/>
<ReceiverRole v="A04"/>
<MessageDateTime v="2027-01-11T07:00:00Z"/>
<ScheduleTimeInterval v="{span}"/>
<ScheduleTimeSeries>
<SendersTimeSeriesIdentification v="Győr"/>
<SendersTimeSeriesVersion v="{revision}"/>
<BusinessType v="A03"/>
<Product v="8716867000016"/>
<ObjectAggregation v="A04"/>
<InArea v="{HR.area}" codingScheme="A01"/>
<OutArea v="{HU.area}" codingScheme="A01"/>
<InParty v="{X}" codingScheme="A01"/>
<OutParty v="{A}" codingScheme="A01"/>
<CapacityContractType v="A01"/>
<CapacityAgreementIdentification v="{cai}"/>
<MeasurementUnit v="MAW"/>
<Period>
<TimeInterval v="{span}"/>
<Resolution v="PT60M"/>
{points}</Period>
</ScheduleTimeSeries>
</ScheduleMessage>
"""


def schedule_rows(times=HOURS, day="2027-01-12", first=FIRST, second=SECOND):
    """The values are in columns B and C, from row 10 on."""
    return [
        ["Day", day],
        ["Series", "Győr", "back"],
        ["Out area", HU.area, HR.area],
        ["In area", HR.area, HU.area],
        ["Out party", A, X],
        ["In party", X, A],
        ["Contract", "daily", "A01"],
        ["CAI", "CAI-1", "CAI-2"],
        ["Time", "MW", "MW"],
        *map(list, zip(times, first, second, strict=False)),
    ]


def bid_rows(auction=DAILY):
    return [
        ["Bid", "low", "", "spare", ""],
        ["Auction", auction, "", auction, ""],
        ["Time", "MW", "EUR/MWh", "MW", "EUR/MWh"],
        *([time, 10, 7.25, "", ""] for time in HOURS),
    ]


def changed(rows, **cells):
    """The rows with other values in cells such as B12."""
    rows = [list(row) for row in rows]
    for name, value in cells.items():
        row, column = rows[int(name[1:]) - 1], ord(name[0]) - ord("A")
        row += [""] * (column + 1 - len(row))
        row[column] = value
    return rows


def as_csv(rows, delimiter=",", encoding="utf-8", newline="\n"):
    return newline.join(delimiter.join(map(str, row)) for row in rows).encode(encoding)


def as_xlsx(rows, change=lambda book: None):
    book, out = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append([None if cell == "" else cell for cell in row])
    change(book)
    book.save(out)
    return out.getvalue()


def read(data):
    reading = CODEC.read(data.encode() if isinstance(data, str) else data, CONTEXT)
    assert reading.refusal is None, reading.refusal
    return reading.document


def values(data):
    return [mw(series) for series in read(data).series]


def refusal(data):
    found = CODEC.read(data.encode() if isinstance(data, str) else data, CONTEXT).refusal
    assert found is not None
    return str(found)


def as_xls(rows):
    book, out = xlwt.Workbook(), io.BytesIO()
    sheet = book.add_sheet("Table")
    for number, row in enumerate(rows):
        for column, cell in enumerate(row):
            if cell != "":
                sheet.write(number, column, cell)
    book.save(out)
    return out.getvalue()


def zipped(**files):
    out = io.BytesIO()
    with zipfile.ZipFile(out, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(zipfile.ZipInfo(name.replace("_dot_", ".")), content)
    return out.getvalue()


def as_ods(rows, more=""):
    """Equal cells in a row are written once, as LibreOffice does it."""

    def cell(value, count):
        kind = f'o:value-type="float" o:value="{value}"' if isinstance(value, int | float) else ""
        return f'<t:table-cell t:number-columns-repeated="{count}" {kind}><x:p>{escape(str(value))}</x:p></t:table-cell>'  # fmt: skip

    lines = ("".join(cell(value, len(list(run))) for value, run in groupby([*row, *[""] * 999])) for row in rows)  # fmt: skip
    table = "".join(f"<t:table-row>{line}</t:table-row>" for line in lines) + more
    names = " ".join(f'xmlns:{p}="urn:oasis:names:tc:opendocument:xmlns:{n}:1.0"' for p, n in (("o", "office"), ("t", "table"), ("x", "text")))  # fmt: skip
    content = f'<o:document-content {names}><o:body><o:spreadsheet><t:table t:name="Table">{table}</t:table></o:spreadsheet></o:body></o:document-content>'  # fmt: skip
    return zipped(
        mimetype="application/vnd.oasis.opendocument.spreadsheet", content_dot_xml=content
    )
