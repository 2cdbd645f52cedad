"""Logging in and out, and slowing down those who guess.

Times here are real ones, since a sandbox clock stands still or leaps by days.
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
# Failures in one window. The first is low and the last high, so that a stranger at one address
# cannot lock a trader out before a gate.
MAX_FOR_NAME_AT_ADDRESS, MAX_FOR_ADDRESS, MAX_FOR_NAME = 5, 50, 100


class Login(Struct, frozen=True):
    user: str
    generation: int
    expires: datetime


class Attempts(Struct, frozen=True):
    count: int
    expires: datetime


_LOGINS = Notes("login", Login)
_ATTEMPTS = Notes("login_attempts", Attempts)


def _hash(*parts: str) -> str:
    """Names are hashed too: people type their password into the wrong field."""
    return sha256("\n".join(parts).encode("utf-8", "replace")).hexdigest()


def _limits(name: str, address: str) -> dict[str, int]:
    return {
        _hash("both", address, name): MAX_FOR_NAME_AT_ADDRESS,
        _hash("address", address): MAX_FOR_ADDRESS,
        _hash("name", name): MAX_FOR_NAME,
    }


def _attempts(connection: Connection, limits: dict[str, int], now: datetime) -> dict[str, Attempts]:
    counted = {}
    for key, limit in limits.items():
        known = _ATTEMPTS.get(connection, key)
        counted[key] = one = known if known and now < known.expires else Attempts(0, now + WINDOW)
        if one.count >= limit:
            seconds = (one.expires - now).total_seconds()
            text = f"Too many failed logins. Try again in {math.ceil(seconds / 60)} min."
            raise Throttled(text, seconds)
    return counted


async def prove(node: Node, name: str, password: str, address: str, now: datetime) -> User:
    """An attempt counts as failed until it has succeeded, so guesses gain nothing by haste."""
    limits = _limits(name, address)

    def count(connection: Connection) -> User | None:
        for key, one in _attempts(connection, limits, now).items():
            _ATTEMPTS.put(connection, key, Attempts(one.count + 1, one.expires))
        return find_user(connection, name)

    def forgive(connection: Connection) -> None:
        own, *shared = limits
        _ATTEMPTS.remove(connection, own)
        for key in shared:
            if one := _ATTEMPTS.get(connection, key):
                _ATTEMPTS.put(connection, key, Attempts(max(0, one.count - 1), one.expires))

    # Read first, so that someone who is throttled never holds up the journal's writer.
    await node.read(_attempts, limits, now)
    user = await node.write(count)
    if not await is_password_of(user, password) or user is None or user.disabled:
        raise Refusal(ReasonCode.PARTY, "The user name or the password is wrong.")
    await node.write(forgive)
    return user


async def log_in(node: Node, user: User, now: datetime) -> str:
    """The secret of a new login. Only its hash is kept."""
    secret = secrets.token_urlsafe(32)

    def keep(connection: Connection) -> None:
        for notes in _LOGINS, _ATTEMPTS:
            for key, one in notes.all(connection).items():
                if one.expires <= now:
                    notes.remove(connection, key)
        _LOGINS.put(connection, _hash(secret), Login(user.name, user.generation, now + LIFETIME))

    await node.write(keep)
    return secret


def user_of(connection: Connection, secret: str, now: datetime) -> User | None:
    login = _LOGINS.get(connection, _hash(secret))
    if login is None or login.expires <= now:
        return None
    user = find_user(connection, login.user)
    return user if user and user.generation == login.generation else None


async def log_out(node: Node, secret: str) -> None:
    await node.write(_LOGINS.remove, _hash(secret))
