"""Deciding which certificate is the node's, and checking its signatures.

A certificate that a signature carries, or that the node merely lists, proves nothing. The client
trusts one *pinned* certificate. From there it follows the node's own statements of its keys, which
are in the signed log, and in which each retired checkpoint key has signed a handover to the next.
"""

from collections.abc import Callable
from hashlib import sha256

from cryptography import x509

from adapter.archive import cms
from adapter.archive.proofs import Head, Receipt, Unproven, decode, keys_at
from adapter.archive.verifier import Damage, KeysInForce
from adapter.client.errors import Untrusted


class Trust:
    """The certificates under which one node has signed, each from a certain entry on."""

    def __init__(self, pinned: x509.Certificate | None, get: Callable[[str], bytes]) -> None:
        """`get` fetches a path of the API. Without `pinned`, the first certificate is pinned."""
        self._pinned, self._get = pinned, get
        self._keys: dict[int, KeysInForce] = {}

    def establish(self) -> None:
        """Fetch the node's keys unless they are known. Raise Untrusted if it is another node."""
        if not self._keys:
            self.refresh()

    def refresh(self) -> x509.Certificate:
        """Fetch and check the node's keys, and return the certificate that is in force."""
        try:
            head = decode(self._get("checkpoint"), Head, "the node's checkpoint")
            keys = head.trusted_through(self._pinned) if self._pinned else head.keys_by_entry()
        except (Unproven, Damage) as error:
            raise Untrusted(f"The node's keys cannot be trusted: {error}.") from None
        # The pin moves on, so that a retired key cannot vouch for other successors.
        self._keys, self._pinned = keys, keys[max(keys)].certificate
        return self._pinned

    def verify(self, body: bytes, signature: bytes, entry: int) -> None:
        """Raise Untrusted unless the key in force at `entry` has signed exactly these bytes."""
        if not self._holds(body, signature, entry):
            self.refresh()  # The node may have new keys.
            if not self._holds(body, signature, entry):
                raise Untrusted(
                    f"That is not the node's signature over these bytes as entry {entry}."
                )

    def _holds(self, body: bytes, signature: bytes, entry: int) -> bool:
        known = self._keys
        signer = keys_at(known, entry)
        if signer is None or not cms.is_signed_by(body, signature, signer.certificate):
            return False
        present = known[max(known)].certificate
        if signer.certificate == present:
            return True
        # A key may have been retired because it was stolen. So its signature counts only if the
        # present keys prove that the log has these bytes.
        try:
            receipt = decode(self._get(f"archive/{entry}/receipt"), Receipt, "the receipt")
            logged = receipt.check([present])
        except (Unproven, Damage):
            return False
        return (logged.number, logged.digest) == (entry, sha256(body).digest())
