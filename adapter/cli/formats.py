"""`tieline format`: showing or fixing the formats of the documents that a party is sent.

A party's *profile* fixes these formats. Without one, the node answers in what the party sends.
"""

from urllib.parse import quote

import click

from adapter.cli.client import Client
from adapter.cli.options import with_client
from adapter.cli.output import print_table


@click.command("format")
@click.argument("eic")
@click.argument("fixed", metavar="[FORMAT | KIND=FORMAT]...", nargs=-1)
@click.option("--follow", is_flag=True, help="Answer the party in what it uses again.")
@with_client
def party_format(client: Client, eic: str, fixed: tuple[str, ...], follow: bool) -> None:
    """Show the formats in which a party is written to, or fix them.

    For example: ess-2.3, or cim acknowledgement=cim-7.0.
    """
    # A bare FORMAT holds for all documents, so there may be only one. KIND=FORMAT overrides it.
    general = [choice for choice in fixed if "=" not in choice]
    if len(general) > 1 or (fixed and follow):
        raise click.UsageError("Give one format for all documents, or --follow.")
    documents = dict(choice.split("=", 1) for choice in fixed if "=" in choice)
    profile = {"format": general[0] if general else "", "documents": documents} if fixed else None
    # --follow deletes the profile, so that the node follows what the party sends.
    method = "PUT" if fixed else ("DELETE" if follow else "GET")
    answer = client.call(method, f"/api/v1/parties/{quote(eic, safe='')}/format", profile)
    click.echo("Fixed by its profile." if answer["profile"] else "Following what the party sends.")
    print_table(("Document", "Format"), answer["formats"].items())
    # The ENTSO-E codes (of roles, types and so on) that a party gets are either the current set or
    # that of release 0.1.0. For any field of a document, it may also have codes of its own.
    codes = answer["codes"]
    replaced_codes = [
        f"{kind}.{field}:{ours}={theirs}"
        for kind, fields in codes["own"].items()
        for field, table in fields.items()
        for ours, theirs in table.items()
    ]
    usual = "the current ones" if codes["current"] else "those of release 0.1.0"
    click.echo(f"Codes: {usual}{', with ' + ' '.join(replaced_codes) if replaced_codes else ''}.")
