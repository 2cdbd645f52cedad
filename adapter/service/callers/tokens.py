"""Identifying callers by bearer tokens, or by client certificates that stand in for tokens.

Only hashes are stored. A token is long and random, so a plain hash is enough. An argument named
`secret` is a token if it is a str, and a certificate in DER if it is bytes.
"""

import secrets
import threading
from datetime import datetime
from hashlib import sha256
from typing import Literal

from msgspec import Struct
from msgspec.structs import replace

from adapter.core.engine.senders import Role
from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import Refusal, Unknown
from adapter.service.errors import Forbidden
from adapter.store.database import Database
from adapter.store.notes import Notes


class Principal(Struct, frozen=True):
    """Who is calling: a party in its role, and the token or user that acts for it."""

    party: str
    role: Role
    actor: str

    def require(self, *roles: Role) -> None:
        """Raise Forbidden unless the caller has one of the roles."""
        if self.role not in roles:
            raise Forbidden(f"This is for the role {' or '.join(roles)}; yours is {self.role}.")


class Token(Struct, frozen=True):
    """The stored facts about a token or an enrolled certificate, without its secret."""

    id: str
    party: str
    role: Role
    issued: datetime
    revoked: datetime | None = None
    kind: Literal["token", "certificate"] = "token"


# The notification that makes the other daemons of a cluster reload their tokens.
TOKENS_CHANGED = "tokens"
# The stored tokens, by the hash of their secret.
_TOKENS = Notes("token", Token)


def _hash(secret: str | bytes) -> str:
    """Return the key under which a token or a certificate is stored.

    A certificate's key has a prefix. Without that, anyone could pass for its owner by sending the
    certificate, which is public, as a bearer token.
    """
    if isinstance(secret, bytes):
        return f"certificate:{sha256(secret).hexdigest()}"
    return sha256(secret.encode("utf-8", "replace")).hexdigest()


class Tokens:
    """All tokens, held in memory so that no database read comes before a message's stamp."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._by_hash: dict[str, Token] = {}
        # Without this lock, a reload that began before a revocation could undo it in memory.
        self._changing = threading.Lock()
        self.reload()

    def reload(self) -> None:
        with self._changing, self._database.read() as connection:
            self._by_hash = _TOKENS.all(connection)

    def knows(self, secret: str | bytes) -> bool:
        """Whether the secret was ever issued or enrolled, even if it has been revoked since."""
        return _hash(secret) in self._by_hash

    def catch_up(self) -> None:
        """Reload if another daemon has just issued a token.

        Tokens are never removed, so a new one always changes their count. A revocation does not,
        so it is learnt of only through the notification `TOKENS_CHANGED`.
        """
        with self._database.read() as connection:
            issued = _TOKENS.count(connection)
        if issued != len(self._by_hash):
            self.reload()

    def identify(self, secret: str | bytes) -> Principal | None:
        """Return the caller that the secret stands for; None if it is unknown or revoked.

        Pass a certificate only if TLS has verified that the client holds its key.
        """
        token = self._by_hash.get(_hash(secret))
        if token is None or token.revoked:
            return None
        return Principal(token.party, token.role, f"{token.kind}:{token.id}")

    def all(self) -> list[Token]:
        return sorted(
            self._by_hash.values(), key=lambda token: (token.party, token.issued, token.id)
        )

    def issue(self, party: str, role: Role, now: datetime) -> tuple[Token, str]:
        """Create a token, and return it with its secret, which cannot be retrieved later."""
        secret = f"tl_{secrets.token_urlsafe(32)}"
        return self._store(_hash(secret), Token(secrets.token_hex(6), party, role, now)), secret

    def require_unknown(self, certificate: bytes) -> None:
        """Refuse a client certificate that was ever registered before."""
        self.reload()  # Another daemon may have just enrolled it.
        if known := self._by_hash.get(_hash(certificate)):
            state = "was revoked" if known.revoked else f"already stands for {known.party}"
            raise Refusal(ReasonCode.PARTY, f"This certificate {state}, as {known.id}.")

    def enrol(self, party: str, role: Role, now: datetime, certificate: bytes) -> Token:
        """Register a client certificate for a party. Refuse one that was ever registered before."""
        self.require_unknown(certificate)
        token = Token(secrets.token_hex(6), party, role, now, kind="certificate")
        return self._store(_hash(certificate), token)

    def revoke(self, token_id: str, now: datetime) -> Token:
        self.reload()  # Another daemon may have just issued it.
        for hashed, token in list(self._by_hash.items()):
            if token.id == token_id:
                return self._store(hashed, replace(token, revoked=token.revoked or now))
        raise Unknown(f"There is no token {token_id}.")

    def _store(self, hashed: str, token: Token) -> Token:
        """Store a new or changed token, and notify the other daemons."""
        with self._database.write() as connection:
            _TOKENS.put(connection, hashed, token)
            self._database.announce(connection, TOKENS_CHANGED)
        with self._changing:
            self._by_hash = self._by_hash | {hashed: token}
        return token


def may_see_data_of(caller: Principal, *parties: str) -> bool:
    """Whether the caller is one of the parties, or is an operator or auditor, who see all."""
    return caller.role in (Role.OPERATOR, Role.AUDITOR) or caller.party in parties
