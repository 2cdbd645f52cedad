"""Logging in to the portal and out of it, and throttling attempts to guess passwords.

`now` is always the real time here, since a sandbox's clock stands still or jumps by days.
"""

import math
import secrets
from datetime import datetime, timedelta
from hashlib import sha256

from msgspec import Struct
from sqlalchemy import Connection

from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import Refusal
from adapter.service.access.users import User, find_user, is_password_of
from adapter.service.errors import Throttled
from adapter.service.node import Node
from adapter.store.notes import Notes

LIFETIME = timedelta(hours=12)
WINDOW = timedelta(minutes=15)
# The failed logins allowed within `WINDOW`. A stranger who guesses from one IP address is stopped
# long before the limit for the name alone, and so cannot lock a trader out before a gate.
MAX_FOR_NAME_AT_ADDRESS, MAX_FOR_ADDRESS, MAX_FOR_NAME = 5, 50, 100


class Login(Struct, frozen=True):
    """A browser's login, stored under the hash of its secret."""

    user: str
    # The user's count of changes, such as new passwords, at the time of logging in. Any further
    # change ends the login.
    generation: int
    expires: datetime


class Attempts(Struct, frozen=True):
    """A counter of failed logins, and the end of its window."""

    count: int
    expires: datetime


_LOGINS = Notes("login", Login)
_ATTEMPTS = Notes("login_attempts", Attempts)


def _hash(*parts: str) -> str:
    """Return the key under which a secret or a counter is stored.

    A counter's key is hashed too, because people may type their password in place of their name.
    """
    return sha256("\n".join(parts).encode("utf-8", "replace")).hexdigest()


def _limits(connection: Connection, name: str, address: str) -> dict[str, int]:
    """Return the limit of each counter that applies to an attempt, by the counter's key.

    A name's counters are those of its present password, so a new password ends a lock-out.
    """
    salt = user.password.salt.hex() if (user := find_user(connection, name)) else ""
    return {
        _hash("both", address, salt, name): MAX_FOR_NAME_AT_ADDRESS,
        _hash("address", address): MAX_FOR_ADDRESS,
        _hash("name", salt, name): MAX_FOR_NAME,
    }


def _check_attempts(
    connection: Connection, limits: dict[str, int], now: datetime
) -> dict[str, Attempts]:
    """Return the current counters by key, or raise `Throttled` if any has reached its limit."""
    counters = {}
    for key, limit in limits.items():
        stored = _ATTEMPTS.get(connection, key)
        attempts = stored if stored and now < stored.expires else Attempts(0, now + WINDOW)
        counters[key] = attempts
        if attempts.count >= limit:
            seconds = (attempts.expires - now).total_seconds()
            text = f"Too many failed logins. Try again in {math.ceil(seconds / 60)} min."
            raise Throttled(text, seconds)
    return counters


async def authenticate(node: Node, name: str, password: str, address: str, now: datetime) -> User:
    """Return the user if the password is right, and refuse otherwise.

    An attempt is counted as failed before the password is checked, and taken back on success. So
    guesses that are sent in parallel cannot exceed the limits.
    """
    limits = await node.read(_limits, name, address)

    def count_attempt(connection: Connection) -> User | None:
        for key, attempts in _check_attempts(connection, limits, now).items():
            _ATTEMPTS.put(connection, key, Attempts(attempts.count + 1, attempts.expires))
        return find_user(connection, name)

    def uncount_attempt(connection: Connection) -> None:
        # The counter for this name at this address is reset. The others lose only this attempt.
        name_at_address, *other_keys = limits.keys()  # In the order of `_limits`.
        _ATTEMPTS.remove(connection, name_at_address)
        for key in other_keys:
            if attempts := _ATTEMPTS.get(connection, key):
                _ATTEMPTS.put(
                    connection, key, Attempts(max(0, attempts.count - 1), attempts.expires)
                )

    # `count_attempt` checks the limits too, but its write transaction holds up the journal's
    # writes. This read-only check comes first, so that a throttled caller holds up nothing.
    await node.read(_check_attempts, limits, now)
    user = await node.write(count_attempt)
    # A password is hashed even for an unknown user, so that the time does not reveal who exists.
    if not await is_password_of(user, password) or user is None or user.disabled:
        raise Refusal(ReasonCode.PARTY, "The user name or the password is wrong.")
    await node.write(uncount_attempt)
    return user


async def log_in(node: Node, user: User, now: datetime) -> str:
    """Create a login and return its secret, of which only a hash is stored.

    Expired logins and counters are deleted at the same time.
    """
    secret = secrets.token_urlsafe(32)

    def store(connection: Connection) -> None:
        for notes in _LOGINS, _ATTEMPTS:
            for key, note in notes.all(connection).items():
                if note.expires <= now:
                    notes.remove(connection, key)
        _LOGINS.put(connection, _hash(secret), Login(user.name, user.generation, now + LIFETIME))

    await node.write(store)
    return secret


def user_of(connection: Connection, secret: str, now: datetime) -> User | None:
    """Return the user who is logged in with this secret, or None if the login is not valid."""
    login = _LOGINS.get(connection, _hash(secret))
    if login is None or login.expires <= now:
        return None
    user = find_user(connection, login.user)
    return user if user and user.generation == login.generation else None


async def log_out(node: Node, secret: str) -> None:
    await node.write(_LOGINS.remove, _hash(secret))
