import click
import pytest

from adapter.cli.demo.sandbox import Daemon
from tests.support.daemons import second_machine_config


@pytest.mark.slow
def test_another_program_on_the_port_is_not_taken_for_the_demos_own_node(daemon):
    other = daemon("hu-hr-daily")
    config = second_machine_config(other.config, "second")
    config.write_text(other.config.read_text().replace("database =", "# database ="))
    own = Daemon(config)
    own.start()
    with pytest.raises(click.ClickException, match="cannot listen there"):
        own.wait_until_ready()
