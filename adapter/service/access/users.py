"""The portal's users, each acting for one party. Only a slow hash of a password is stored."""

import asyncio
import hashlib
import hmac
import re
import secrets
import unicodedata
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime

from msgspec import Struct
from msgspec.structs import replace
from sqlalchemy import Connection

from adapter.core.engine.senders import Role
from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import Faults, Refusal, Unknown
from adapter.service.access.administration import notify_of_new_access, role_of
from adapter.service.callers.tokens import Principal
from adapter.service.node import Node
from adapter.store.notes import Notes

MIN_PASSWORD, MAX_PASSWORD = 12, 200
NAME = re.compile(r"[a-z0-9][a-z0-9._@-]{0,59}")
# Passwords are hashed on a single thread of their own, so that a flood of logins takes one core
# at most, and cannot occupy the shared threads on which database queries run.
_HASHING = ThreadPoolExecutor(max_workers=1, thread_name_prefix="password")


class PasswordHash(Struct, frozen=True):
    """A scrypt hash. Its costs `n`, `r` and `p` are stored, so they can be raised later."""

    salt: bytes
    key: bytes = b""
    n: int = 1 << 15
    r: int = 8
    p: int = 3


class User(Struct, frozen=True):
    name: str
    party: str
    role: Role
    added: datetime
    password: PasswordHash
    disabled: bool = False
    # Incremented at each change to the user, which ends all of the user's logins.
    generation: int = 0

    @property
    def principal(self) -> Principal:
        return Principal(self.party, self.role, f"user:{self.name}")

    def shown(self) -> dict[str, object]:
        """Return the fields that may be displayed and journaled, without the password hash."""
        return {
            name: getattr(self, name) for name in ("name", "party", "role", "added", "disabled")
        }


# The stored users, by name. `Notes` is a key-value store outside the journal.
USERS = Notes("user", User)


async def _derive_key(password: str, recipe: PasswordHash) -> bytes:
    """Hash the password with the salt and the costs of `recipe`, whose own key is ignored."""
    text = unicodedata.normalize("NFKC", password).encode("utf-8", "replace")

    def derive() -> bytes:
        n, r, p = recipe.n, recipe.r, recipe.p
        # scrypt needs a little over 128 * n * r bytes, so allow twice that.
        return hashlib.scrypt(text, salt=recipe.salt, n=n, r=r, p=p, maxmem=256 * n * r)

    return await asyncio.wrap_future(_HASHING.submit(derive))


async def is_password_of(user: User | None, password: str) -> bool:
    """Whether the password is the user's.

    The check takes just as long if `user` is None, so its time does not reveal which names exist.
    """
    # The stand-in for a missing user has an empty key, which no password matches.
    stored = user.password if user else PasswordHash(salt=b"no user")
    # The password is cut short to bound the work. One character too many is kept, or else the cut
    # could turn a wrong, overlong password into the right one.
    return hmac.compare_digest(await _derive_key(password[: MAX_PASSWORD + 1], stored), stored.key)


def _require_password_length(password: str) -> None:
    if not MIN_PASSWORD <= len(password) <= MAX_PASSWORD:
        raise Refusal(
            ReasonCode.PARTY, f"Expected a password of {MIN_PASSWORD} to {MAX_PASSWORD} characters."
        )


async def _hash_new_password(password: str) -> PasswordHash:
    _require_password_length(password)
    recipe = PasswordHash(salt=secrets.token_bytes(16))
    return replace(recipe, key=await _derive_key(password, recipe))


def find_user(connection: Connection, name: str) -> User | None:
    return USERS.get(connection, name) if NAME.fullmatch(name) else None


async def users(node: Node, by: Principal) -> list[User]:
    by.require(Role.OPERATOR)
    return list((await node.read(USERS.all)).values())


async def add_user(node: Node, by: Principal, name: str, party: str, password: str) -> User:
    """Add a user for a party. If the party is the node's own EIC, the user is an operator."""
    by.require(Role.OPERATOR)
    faults = Faults()
    if not NAME.fullmatch(name):
        faults.add(
            ReasonCode.PARTY, "Expected a user name of up to 60 small letters, digits and . _ @ -"
        )
    with faults.collecting():
        _require_password_length(password)
    faults.refuse_if_any()
    user = User(
        name,
        party,
        await role_of(node, party),
        node.clock.now(),
        await _hash_new_password(password),
    )

    def require_free_name(connection: Connection) -> None:
        if USERS.get(connection, name):
            raise Refusal(ReasonCode.VERSION, f"There is already a user {name}.")

    def add(connection: Connection) -> None:
        require_free_name(connection)  # Another request may have taken it meanwhile.
        USERS.put(connection, name, user)

    await node.read(require_free_name)  # A trader is not warned of a user who is then refused.
    # If the party is a trader, it is told before the user is added, since the operator could log
    # in as that user and act in the trader's name.
    await notify_of_new_access(node, by, party, user.role, f"add the portal user {name} for you")
    await node.write(add)
    await node.note(by, "add-user", user.shown())  # Journals the change.
    return user


async def set_password(node: Node, by: Principal, name: str, password: str) -> User:
    """Set a user's password. Only the operator and that user may do so."""
    is_own_password = by.actor == f"user:{name}"
    if not is_own_password:
        by.require(Role.OPERATOR)
    hashed = await _hash_new_password(password)
    if user := await node.read(find_user, name):
        await notify_of_new_access(
            node, by, user.party, user.role, f"set the password of your portal user {name}"
        )
    return await _update_user(node, by, name, "set-password", password=hashed)


async def set_disabled(node: Node, by: Principal, name: str, disabled: bool) -> User:
    """Disable a user, or enable it again.

    Users are never deleted, so that a name in the journal always means the same person.
    """
    by.require(Role.OPERATOR)
    if disabled and by.actor == f"user:{name}":
        raise Refusal(ReasonCode.PARTY, "You cannot disable yourself; ask another operator.")
    subject = "disable-user" if disabled else "enable-user"
    return await _update_user(node, by, name, subject, disabled=disabled)


async def _update_user(
    node: Node, by: Principal, name: str, subject: str, **changes: object
) -> User:
    """Change a user's fields, end its logins, and journal that under `subject`."""

    def change(connection: Connection) -> User:
        if (user := find_user(connection, name)) is None:
            raise Unknown(f"There is no user {name[:60]}.")
        user = replace(user, generation=user.generation + 1, **changes)
        USERS.put(connection, name, user)
        return user

    user = await node.write(change)
    await node.note(by, subject, user.shown())
    return user
