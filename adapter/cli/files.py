"""`tieline validate`, `show` and `convert`: commands on document files, which need no node."""

import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import click
from msgspec.structs import replace

from adapter.cli.options import FILE
from adapter.cli.output import print_json, print_table, printable
from adapter.core.values.faults import Refusal
from adapter.core.values.messages import LAST_REVISION, Document
from adapter.documents.api import read_source
from adapter.documents.codec import Codec
from adapter.documents.convert import files as conversion
from adapter.documents.formats.mapping import Format
from adapter.documents.review.local_table import View, view_of
from adapter.documents.review.locate import Fault
from adapter.documents.review.offline_rules import check
from adapter.documents.unpack import ZIP_MARK
from adapter.documents.xml.write import Unwritable

# How many series one table shows. More would not fit a terminal, so they follow in another table.
_COLUMNS_AT_ONCE = 8
output_option = click.option(
    "--output",
    "-o",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Write to this file, not to standard output.",
)


def print_findings(faults: Iterable[Fault], warnings: Iterable[Fault]) -> None:
    """Print each fault and warning with its reason code, and its cell if it is in a table."""
    for label, findings in ("", faults), ("warning: ", warnings):
        for fault in findings:
            # Searching for "ell B3" finds both "Cell B3" and "cell B3".
            text_names_cell = f"ell {fault.cell}" in fault.text
            cell = f" (cell {fault.cell})" if fault.cell and not text_names_cell else ""
            click.echo(printable(f"  {label}{fault.code} {fault.text}{cell}"))


def write_output(body: bytes, output: Path | None) -> None:
    """Write to the file `output` or else to standard output. Refuse a workbook on a terminal."""
    if output:
        output.write_bytes(body)
    elif body.startswith(ZIP_MARK) and sys.stdout.isatty():
        raise click.UsageError("A workbook is no text; give --output FILE.")
    else:
        click.echo(body, nl=False)


def _warn(file: Path, texts: Iterable[str]) -> None:
    for text in texts:
        click.echo(printable(f"{file}: warning: {text}"), err=True)


def read_document(codec: Codec, file: Path) -> Document:
    """Read a file's document and print its warnings. Raise with its faults if it is refused."""
    reading = codec.read(read_source(file))
    if reading.refusal:
        lines = (printable(f"{file}: {reason.text}") for reason in reading.refusal.reasons)
        raise click.ClickException("\n".join(lines))
    _warn(file, (reason.text for reason in reading.warnings))
    assert reading.document is not None
    return reading.document


@click.command()
@click.argument("files", metavar="FILE...", type=FILE, nargs=-1, required=True)
@click.option("--json", "as_json", is_flag=True, help="Print the findings with their places.")
def validate(files: Sequence[Path], as_json: bool) -> None:
    """List every fault of each file. Exits with 1 if there is any.

    Rights and gates are known only to the node: see `tieline send --dry-run`.
    """
    codec, report = Codec(), list[dict[str, Any]]()
    for file in files:
        reading = codec.read(read_source(file))
        findings = check(reading)
        name = click.format_filename(file)
        report.append({"file": name, "faults": findings.faults, "warnings": findings.warnings})
        if not as_json:
            count = len(findings.faults)
            verdict = f"{count} fault{'s' * (count > 1)}" if count else "valid"
            kind_and_format = (
                f" ({reading.document.kind.label}, {reading.format})" if reading.document else ""
            )
            click.echo(printable(f"{name}: {verdict}{kind_and_format}"))
            print_findings(findings.faults, findings.warnings)
    if as_json:
        print_json(report)
    if any(result["faults"] for result in report):
        raise SystemExit(1)


@click.command()
@click.argument("file", type=FILE)
@click.option("--json", "as_json", is_flag=True, help="Print the same as JSON.")
def show(file: Path, as_json: bool) -> None:
    """Print a document as a table in local time (CET/CEST)."""
    try:
        view = view_of(read_document(Codec(), file))
    except Refusal as refusal:
        raise click.ClickException(printable(f"{file}: {refusal}")) from None
    if as_json:
        print_json(view)
        return
    for name, value in view.header.items():
        click.echo(printable(f"{_label(name):<16} {value}"))
    for first in range(0, len(view.series), _COLUMNS_AT_ONCE):
        _print_series(view, range(first, min(first + _COLUMNS_AT_ONCE, len(view.series))))
    if view.reasons:
        click.echo("\n" + "\n".join(map(printable, view.reasons)))


def _label(name: str) -> str:
    """Turn a field's name into a label, such as "previous_cai" into "Previous CAI"."""
    return name.replace("_", " ").capitalize().replace("Cai", "CAI").replace(" cai", " CAI")


def _print_series(view: View, wanted: range) -> None:
    """Print the series with the `wanted` indexes: first their headers, then their values."""
    headers = [view.series[index] for index in wanted]
    names = dict.fromkeys(name for header in headers for name in header if name != "id")
    click.echo()
    print_table(
        ["Series", *(header.get("id", "") for header in headers)],
        ([_label(name), *(header.get(name, "") for header in headers)] for name in names),
    )
    # A series may have several columns, such as MW and price. `column.index` is the index of the
    # column's series, while `n` is the column's own place among a row's cells.
    columns = {n: column for n, column in enumerate(view.columns) if column.index in wanted}
    if columns:
        click.echo()
        print_table(
            ["Time", *(f"{column.series} {column.heading}" for column in columns.values())],
            ([row.time, *(row.cells[n] for n in columns)] for row in view.rows),
        )


@click.command()
@click.argument("file", type=FILE)
@click.option(
    "--to",
    "target",
    metavar="FORMAT",
    required=True,
    help="cim, ess-2.3, ess-3.3, ess-4.1, ecan, csv, xlsx, or a version such as cim-5.1.",
)
@output_option
@click.option("--domain", metavar="EIC", help="The domain, which ESS 2.3 and most tables lack.")
@click.option("--sender", metavar="EIC", help="The sender, if a table names none.")
@click.option("--receiver", metavar="EIC", help="The receiver, if a table names none.")
@click.option("--id", help="The document's id.")
@click.option("--revision", type=click.IntRange(1, LAST_REVISION), help="The document's revision.")
def convert(file: Path, target: str, output: Path | None, **header: Any) -> None:
    """Write a document in another format. What is derived or lost is told on standard error."""
    codec = Codec()
    document = read_document(codec, file)
    # `header` has the options --domain to --revision, each named after a field of the document.
    given = {name: value for name, value in header.items() if value}
    for name, value in given.items():
        stated = getattr(document, name)
        if stated and stated != value:
            _warn(file, [f"--{name} replaces {stated}, which the file states."])
    try:
        result = conversion.convert(codec, replace(document, **given), Format.named(target))
    except Unwritable as error:
        # The error names a missing field in brackets, as in "(domain)". Suggest its option, if any.
        option = next((f"; give --{name}" for name in header if f"({name})" in str(error)), "")
        raise click.ClickException(printable(f"{file}: {error}{option}")) from None
    _warn(file, result.warnings)
    write_output(result.body, output)
