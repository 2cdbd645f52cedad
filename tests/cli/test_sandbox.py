import socket

import click
import pytest

from adapter.cli.demo.sandbox import Daemon, free_port
from tests.support.daemons import CheckedDaemon, second_machine_config


def test_a_port_is_not_given_out_again_before_its_server_has_started():
    # Linux picks among about 14,000 ports, so 600 unreserved picks all but surely repeat one.
    ports = [free_port() for _ in range(600)]
    assert len(set(ports)) == len(ports)
    with socket.create_server(("127.0.0.1", ports[0])) as server:
        assert server.getsockname()[1] == ports[0]


@pytest.mark.slow
@pytest.mark.parametrize("kind", [Daemon, CheckedDaemon])
def test_another_program_on_the_port_is_not_taken_for_the_started_node(daemon, kind):
    other = daemon("hu-hr-daily")
    config = second_machine_config(other.config, "second")
    config.write_text(other.config.read_text().replace("database =", "# database ="))
    own = kind(config)
    own.start()
    with pytest.raises(click.ClickException, match="cannot listen there"):
        own.wait_until_ready()
