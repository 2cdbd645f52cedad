"""Bearer tokens. Only their hashes are stored; they are random, so a plain hash is enough."""

import secrets
from datetime import datetime
from hashlib import sha256

from msgspec import Struct
from msgspec.structs import replace

from adapter.core.faults import Unknown
from adapter.core.parties import Role
from adapter.service.errors import Forbidden
from adapter.store.database import Database
from adapter.store.notes import Notes


class Principal(Struct, frozen=True):
    """Who is calling: a party in its role, and the token or user that acts for it."""

    party: str
    role: Role
    actor: str

    def require(self, *roles: Role) -> None:
        if self.role not in roles:
            raise Forbidden(f"This is for the role {' or '.join(roles)}; yours is {self.role}.")


class Token(Struct, frozen=True):
    id: str
    party: str
    role: Role
    issued: datetime
    revoked: datetime | None = None


_TOKENS = Notes("token", Token)


def _hash(secret: str) -> str:
    return sha256(secret.encode("utf-8", "replace")).hexdigest()


class Tokens:
    """All of them are held in memory, so that no database read comes before a message's stamp."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._by_hash: dict[str, Token] = {}
        self.reload()

    def reload(self) -> None:
        with self._database.read() as connection:
            self._by_hash = _TOKENS.all(connection)

    def identify(self, secret: str) -> Principal | None:
        token = self._by_hash.get(_hash(secret))
        if token is None or token.revoked:
            return None
        return Principal(token.party, token.role, f"token:{token.id}")

    def all(self) -> list[Token]:
        return sorted(
            self._by_hash.values(), key=lambda token: (token.party, token.issued, token.id)
        )

    def issue(self, party: str, role: Role, now: datetime) -> tuple[Token, str]:
        """The token and its secret, which cannot be had again."""
        secret = f"tl_{secrets.token_urlsafe(32)}"
        return self._keep(_hash(secret), Token(secrets.token_hex(6), party, role, now)), secret

    def revoke(self, token_id: str, now: datetime) -> Token:
        for hashed, token in list(self._by_hash.items()):
            if token.id == token_id:
                return self._keep(hashed, replace(token, revoked=token.revoked or now))
        raise Unknown(f"There is no token {token_id}.")

    def _keep(self, hashed: str, token: Token) -> Token:
        with self._database.write() as connection:
            _TOKENS.put(connection, hashed, token)
        self._by_hash[hashed] = token
        return token
