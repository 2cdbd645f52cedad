"""The `tieline demo` command, which chooses a scenario and plays it."""

import tempfile
from pathlib import Path

import click

from adapter.archive.entry import EntryKind
from adapter.cli.demo import serving
from adapter.cli.demo.daily import DailyScenario
from adapter.cli.demo.intraday import IntradayScenario
from adapter.cli.demo.long_term import DAILY_RULEBOOK, LongTermScenario
from adapter.cli.demo.sandbox import Zone
from adapter.cli.demo.stage import Side, open_stage
from adapter.cli.demo.third_party import ThirdPartyScenario
from adapter.core.values.timeframes import Timeframe
from adapter.service.bootstrap import open_database
from adapter.service.config.rulebooks import load_edition, shipped_rulebooks
from adapter.service.disputes.archive import verify_archive
from adapter.store import journal

# For each rulebook: the zone of its auction office, and the neighbour's.
BORDERS = {
    "hu-hr-daily": ("HU", "HR"),
    "ro-hu-shadow": ("HU", "RO"),
    "bg-ro-shadow": ("RO", "BG"),
    "at-hu-long-term": ("AT", "HU"),
    "bg-ro-long-term": ("RO", "BG"),
    "harmonised-daily": ("HU", "HR"),
    "harmonised-shadow": ("HU", "RO"),
    "harmonised-long-term": ("AT", "HU"),
    "intraday-continuous": ("HU", "HR"),
    "intraday-auctions": ("HU", "HR"),
}
SCENARIOS: dict[Timeframe, type[LongTermScenario | DailyScenario | IntradayScenario]] = {
    Timeframe.LONG_TERM: LongTermScenario,
    Timeframe.DAILY: DailyScenario,
    Timeframe.INTRADAY: IntradayScenario,
}


@click.command()
@click.option(
    "--rulebook", type=click.Choice(list(BORDERS)), default="ro-hu-shadow", show_default=True
)
@click.option(
    "--folder",
    type=click.Path(file_okay=False, path_type=Path),
    help="Where to leave the nodes' data and documents. A new temporary folder by default.",
)
@click.option(
    "--serve", is_flag=True, help="Stop after the nomination gate, and leave both portals running."
)
@click.option(
    "--third-party", is_flag=True, help="With another auction office, and one matching TSO."
)
def demo(rulebook: str, folder: Path | None, serve: bool, third_party: bool) -> None:
    """Play a border with two real nodes on loopback and six traders."""
    folder = folder or Path(tempfile.mkdtemp(prefix="tieline-demo-"))
    if folder.exists() and any(folder.iterdir()):
        raise click.ClickException(f"{folder} is not empty; name a new folder.")
    rules = load_edition(shipped_rulebooks()[rulebook]).rules
    home, abroad = map(Zone, BORDERS[rulebook])
    if third_party and rules.timeframe is not Timeframe.DAILY:
        raise click.UsageError("--third-party plays daily rights; name a daily or shadow rulebook.")
    role = "matches for both TSOs" if third_party else "is the auction office"
    click.echo(f"{rules.title} ({rulebook}). {home.name} {role}.\n")
    # The auction office for each rulebook, where None stands for a third party.
    offices: dict[str, Zone | None] = {rulebook: None if third_party else home}
    offices |= {DAILY_RULEBOOK: abroad} if rules.is_long_term else {}
    scenario_type = ThirdPartyScenario if third_party else SCENARIOS[rules.timeframe]
    with open_stage(folder, home, abroad, offices, scenario_type.start) as stage:
        scenario = scenario_type(stage, rules)
        scenario.until_the_gate()
        if serve:
            serving.serve(stage, scenario.nominators)
        else:
            scenario.to_the_end()
    for side in stage.home, stage.abroad:
        _export_documents(side)
    click.echo(f"The documents and both nodes' data are in {folder}")


def _export_documents(side: Side) -> None:
    """Verify a node's archive, and write its documents and their signatures into a folder."""
    folder = side.daemon.config.parent / "documents"
    folder.mkdir()
    with open_database(side.daemon.settings) as database:
        checkpoint = verify_archive(database)
        with database.read() as connection:
            for entry, body, signature, *_ in journal.whole_log(connection):
                if entry.kind is EntryKind.DOCUMENT:
                    (folder / entry.file_name).write_bytes(body)
                    if signature:
                        (folder / f"{entry.file_name}.p7s").write_bytes(signature)
    click.echo(f"The archive of {side.zone.name} is verified: {checkpoint.size} entries.")
