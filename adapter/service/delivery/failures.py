"""Putting a failed connection into words for the operator, without the system's error numbers."""

import errno
import re
import socket

from adapter.tls_failures import explain_failure

NO_ANSWER = "there was no answer in time"
_NETWORK_ERRORS = {
    errno.ECONNREFUSED: "the connection was refused, so nothing is listening there",
    errno.ECONNRESET: "the other side broke off the connection",
    errno.EHOSTUNREACH: "there is no route to that host",
    errno.ENETUNREACH: "the network cannot be reached",
    errno.ETIMEDOUT: NO_ANSWER,
}


def describe_failure(error: BaseException) -> str:
    """Return the cause of a network or TLS error, or "" if the error states none."""
    # Some libraries wrap the system's error in one of their own.
    for cause in error, error.__cause__:
        if isinstance(cause, socket.gaierror):
            return "the host's name cannot be looked up"
        if isinstance(cause, OSError) and cause.errno in _NETWORK_ERRORS:
            return _NETWORK_ERRORS[cause.errno]
    return re.sub(r"\[Errno -?\d+\] ", "", explain_failure(error))
