"""Making a request again after a failure that may pass, for a bounded time."""

import time
from collections.abc import Callable
from typing import NamedTuple

from adapter.client.errors import ClientError, Unreachable
from adapter.client.transport import Reply

THROTTLED = 429
# After these the request may have been carried out. Even with 503 a node may keep a document, and
# decide it once it can.
_PASSING = 502, 503, 504
FIRST_PAUSE_SECONDS, MAX_PAUSE_SECONDS = 0.25, 8


def _sleep(seconds: float, _cause: ClientError) -> None:
    time.sleep(seconds)


class Retries(NamedTuple):
    """How long the client keeps trying."""

    # The most attempts that may fail. One that the node throttles does not count.
    attempts: int = 8
    # The most that all pauses between the attempts add up to.
    seconds: float = 30
    # It is called with the seconds to wait, and with what went wrong.
    pause: Callable[[float, ClientError], None] = _sleep


class Outcome(NamedTuple):
    """How a series of attempts has ended."""

    # The reply that ended it, or the failure after which the client gave up.
    last: Reply | ClientError
    # Whether an attempt that got no clear answer may have been carried out.
    in_doubt: bool


def _retry_after(reply: Reply) -> int:
    """Return the seconds that the reply's Retry-After header asks for, and at least 1."""
    stated = reply.headers.get("Retry-After", "")
    return max(1, int(stated[:9])) if stated.isdecimal() else 1


def keep_trying(
    attempt: Callable[[], Reply], retries: Retries, is_safe_to_repeat: Callable[[], bool]
) -> Outcome:
    """Call `attempt` until a reply settles the request, or the retries are used up.

    A request that may have been carried out is made again only if it `is_safe_to_repeat`.
    """
    seconds_left, failures, in_doubt = retries.seconds, 0, False
    failure: ClientError
    while True:
        pause = min(FIRST_PAUSE_SECONDS * 2 ** min(failures, 10), MAX_PAUSE_SECONDS)
        try:
            reply = attempt()
        except Unreachable as error:
            failure, failures, in_doubt = error, failures + 1, in_doubt or error.may_have_arrived
            if error.lasting:
                return Outcome(failure, in_doubt)
        else:
            if reply.status == THROTTLED:
                pause = _retry_after(reply)
            elif reply.status in _PASSING:
                pause, failures, in_doubt = max(pause, _retry_after(reply)), failures + 1, True
            else:
                return Outcome(reply, in_doubt)
            failure = reply.failure()
        is_used_up = failures >= retries.attempts or pause > seconds_left
        if is_used_up or (in_doubt and not is_safe_to_repeat()):
            return Outcome(failure, in_doubt)
        retries.pause(pause, failure)
        seconds_left -= pause
