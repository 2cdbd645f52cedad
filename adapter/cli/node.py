"""Setting a node up, and running it."""

from pathlib import Path

import click

from adapter.cli.options import config_option
from adapter.service.config.settings import load_settings
from adapter.shipped import shipped


@click.command()
@config_option
def init(config: Path) -> None:
    """Write a commented starter configuration."""
    if config.exists():
        raise click.ClickException(f"{config} already exists, and is left as it is.")
    config.parent.mkdir(parents=True, exist_ok=True)
    config.write_bytes((shipped("config") / "tieline.toml").read_bytes())
    click.echo(f"Wrote {config}. Edit it, then run: tieline serve --config {config}")


@click.command()
@config_option
def serve(config: Path) -> None:
    """Run the node until SIGTERM or Ctrl-C."""
    from adapter import daemon
    from adapter.service.logs import configure_logs

    configure_logs()
    daemon.run(load_settings(config))
