"""The cause of a failed delivery is given in words."""

import errno
import socket

import aiohttp
import pytest

from adapter.channels.push import cause_of_failure
from adapter.service.delivery.failures import describe_failure


def wrapped(cause):
    error = ConnectionError(f"Error connecting to the relay: {cause}")
    error.__cause__ = cause
    return error


REFUSED = OSError(errno.ECONNREFUSED, "Connect call failed ('127.0.0.1', 25)")


@pytest.mark.parametrize(
    ("error", "words"),
    [
        (REFUSED, "the connection was refused, so nothing is listening there"),
        (wrapped(REFUSED), "the connection was refused, so nothing is listening there"),
        (socket.gaierror(-2, "Name or service not known"), "the host's name cannot be looked up"),
        (OSError(errno.EMFILE, "Too many open files"), "Too many open files"),
    ],
)
def test_a_network_error_has_no_error_number(error, words):
    assert describe_failure(error) == words


@pytest.mark.parametrize(
    ("error", "words"),
    [
        (TimeoutError(), "there was no answer in time"),
        (aiohttp.ServerDisconnectedError(), "the connection ended before there was an answer"),
        (aiohttp.ClientPayloadError("cut short"), "its answer is not valid HTTP"),
    ],
)
def test_a_failed_request_is_not_called_by_the_name_of_its_exception(error, words):
    assert cause_of_failure(error) == words
