"""`tieline init` and `tieline serve`: setting a node up, and running it."""

import shutil
from contextlib import ExitStack
from pathlib import Path

import click
import msgspec

from adapter.cli.options import FILE, border_option, chosen_border, config_option
from adapter.cli.output import printable
from adapter.cli.settings_files import write_toml
from adapter.service.config.channel_settings import is_loopback
from adapter.service.config.mirror import mirrored
from adapter.service.config.rulebooks import shipped_rulebooks
from adapter.service.config.settings import Settings, load_settings
from adapter.shipped import shipped


def _require_new(path: Path) -> None:
    """Refuse to overwrite an existing file."""
    if path.exists():
        raise click.ClickException(f"{path} already exists, and is left as it is.")


@click.command()
@click.option("--sandbox", is_flag=True, help="With a clock that stands still until you move it.")
@click.option(
    "--neighbour",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Also write the neighbour's mirrored settings here; or only those, if yours exist.",
)
@border_option
@config_option
def init(sandbox: bool, neighbour: Path | None, border: str | None, config: Path) -> None:
    """Write a commented starter configuration."""
    if neighbour:
        _require_new(neighbour)
        if neighbour.resolve().parent == config.resolve().parent:
            raise click.UsageError("Give the neighbour a folder of its own, as in hr/tieline.toml.")
    # --sandbox always asks for new settings for this node, so it is refused if they exist.
    only_neighbour = not sandbox and neighbour and config.exists()
    if not only_neighbour:
        _require_new(config)
        text = (shipped("config") / "tieline.toml").read_text("utf-8")
        config.parent.mkdir(parents=True, exist_ok=True)
        if sandbox:
            text = text.replace("# sandbox_clock", "sandbox_clock")  # Uncomment that setting.
        config.write_text(text, "utf-8")
        advice = "Run" if sandbox else "It has the real clock. Edit it, then run"
        click.echo(f"Wrote {config}. {advice}: tieline serve --config {config}")
    if neighbour:
        _write_mirror(load_settings(config), border, neighbour)
        click.echo(
            f"Wrote {neighbour} for the neighbour, which runs: tieline serve --config {neighbour}"
        )


def _write_mirror(settings: Settings, name: str | None, path: Path) -> None:
    """Write the neighbour's settings for the border `name`, which mirror this node's."""
    own_node, border = settings.node, chosen_border(settings, name)
    host, port = own_node.address
    node: dict[str, object] = {
        # A border's name, such as HU-HR, ends in the neighbour's zone.
        "name": f"TSO {border.name.partition('-')[2]}",
        "eic": border.neighbour,
        "area": border.neighbour_area,
        # Two nodes on one machine need different ports, so the neighbour gets the next one. After
        # the highest port, 65535, that is 1.
        "listen": f"127.0.0.1:{port % 65535 + 1 if is_loopback(host) else port}",
    }
    path.parent.mkdir(parents=True, exist_ok=True)
    # A rulebook that is not shipped with Tieline is copied beside the neighbour's settings.
    custom_rulebooks = {
        rulebook: settings.resolve(rulebook)
        for rulebook in border.rulebooks
        if rulebook not in shipped_rulebooks()
    }
    for file in custom_rulebooks.values():
        if not (copy := path.with_name(file.name)).exists():
            shutil.copyfile(file, copy)

    def renamed(value: object) -> object:
        """Replace each custom rulebook's path by its copy's name, and drop keys that are unset."""
        if isinstance(value, dict):
            return {
                renamed(key): renamed(item) for key, item in value.items() if item not in (None, ())
            }
        if isinstance(value, tuple):
            return [*map(renamed, value)]
        return (
            custom_rulebooks[value].name
            if isinstance(value, str) and value in custom_rulebooks
            else value
        )

    border_table = renamed(msgspec.to_builtins(mirrored(own_node, border)))
    assert isinstance(border_table, dict)
    if own_node.sandbox_clock:
        node["sandbox_clock"] = own_node.sandbox_clock
    write_toml(path, node, [border_table])


@click.command()
@click.option("--detach", is_flag=True, help="Return once it is ready, and leave it running.")
@click.option("--also", type=FILE, multiple=True, help="With --detach: another node's settings.")
@click.option("--check", is_flag=True, help="Only list what these settings would change.")
@config_option
def serve(detach: bool, also: tuple[Path, ...], check: bool, config: Path) -> None:
    """Run the node until SIGTERM or Ctrl-C."""
    if also and not detach:
        raise click.UsageError("Give --also together with --detach.")
    if check and detach:
        raise click.UsageError("--check starts nothing, so give it without --detach.")
    if detach:
        _serve_detached(config, *also)
        return
    from adapter import daemon
    from adapter.service.logs import configure_logs

    settings = load_settings(config)
    if check:
        _report(daemon.check(settings))
        return
    configure_logs()
    daemon.run(settings)


def _report(changes: list[str] | None) -> None:
    """Print what a start would change. `changes` is None if the node has never run."""
    for change in changes or ():
        click.echo(printable(change))
    if changes is None:
        click.echo("The settings are valid. The node has not run yet.")
    elif changes:
        click.echo("The node would start with these changes. Nothing has changed yet.")
    else:
        click.echo("The settings are valid, and change no border or rule.")


def _serve_detached(*configs: Path) -> None:
    """Start a daemon in the background for each settings file. If any fails, stop them all."""
    from adapter.cli.demo.sandbox import Daemon

    nodes = [Daemon(config) for config in configs]
    with ExitStack() as started:
        for node in nodes:
            node.start(detached=True)
            started.callback(node.stop)
        for node in nodes:
            node.wait_until_ready()
        started.pop_all()  # All are ready, so none is to be stopped.
    for node in nodes:
        click.echo(f"{node.settings.node.name} is ready at {node.url}, and logs to {node.log}.")
    click.echo(f"To stop: kill {' '.join(str(node.process.pid) for node in nodes if node.process)}")
