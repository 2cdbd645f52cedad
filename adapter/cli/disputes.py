"""`tieline explain`, `evidence` and `receipt`: asking a node for explanations and for proof."""

from base64 import b64decode
from datetime import date
from pathlib import Path

import click

from adapter.cli.client import Client, require_success
from adapter.cli.options import DAY, with_client
from adapter.cli.output import print_json, printable
from adapter.cli.search import ENTRY_NUMBER, path_with_query

# An operator or auditor names the party whose bids, series or evidence it asks for.
party_option = click.option("--party", metavar="EIC", help="For an operator or auditor: whose.")
output_option = click.option(
    "--output", "-o", type=click.Path(dir_okay=False, path_type=Path), help="The file to write."
)


@click.command()
@click.option("--auction", help="Explain your bids in this auction.")
@click.option("--bid", help="Only the bid with this id.")
@click.option("--border", help="With --day: explain your nominated series.")
@click.option("--day", type=DAY, help="The delivery day.")
@click.option("--series", help="Only the series with this id.")
@click.option("--hour", help="Only the hour, or quarter-hour, that begins then: 08:00.")
@party_option
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
@with_client
def explain(client: Client, as_json: bool, **question: object) -> None:
    """Say whether a bid was in time and why it got what it got, or why a series was cut."""
    if not (question["auction"] or (question["border"] and question["day"])):
        raise click.UsageError("Give --auction, or --border and --day.")
    findings = client.call("GET", path_with_query("/api/v1/explain", question))["findings"]
    if as_json:
        print_json(findings)
        return
    for finding in findings:
        click.echo(printable(finding["subject"]))
        for line in finding["lines"]:
            entries = ", ".join(map(str, line["entries"]))
            click.echo(printable(f"  {line['text']}" + (f" [entry {entries}]" if entries else "")))


@click.command()
@click.option("--border", required=True, help="Such as HU-HR.")
@click.option("--day", type=DAY, required=True, help="The delivery day.")
@party_option
@output_option
@with_client
def evidence(
    client: Client, border: str, day: date, party: str | None, output: Path | None
) -> None:
    """Save the evidence for one border and day as a zip, for `tieline verify`."""
    path = path_with_query("/api/v1/evidence", {"border": border, "day": day, "party": party})
    bundle = client.fetch(path)
    output = output or Path("-".join(filter(None, ("evidence", border, str(day), party))) + ".zip")
    output.write_bytes(bundle)
    click.echo(f"Wrote {output}. Read timeline.html in it, and check it with `tieline verify`.")


@click.command()
@click.argument("entry", type=ENTRY_NUMBER)
@output_option
@with_client
def receipt(client: Client, entry: int, output: Path | None) -> None:
    """Save the node's signed word that ENTRY is in its log, with its stamp and hash."""
    reply = require_success(client.request("GET", f"/api/v1/archive/{entry}/receipt"))
    output = output or Path(f"receipt-{entry}.json")
    output.write_bytes(reply.body)
    Path(f"{output}.p7s").write_bytes(b64decode(reply.headers["Tieline-Signature"]))
    click.echo(f"Wrote {output} and {output}.p7s. Check it with `tieline verify`.")
