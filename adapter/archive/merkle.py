"""Merkle tree hashing and proofs, as in RFC 9162 section 2.1.

A subtree is *perfect* if it has 2**level leaves. The leaves of any tree divide into perfect
subtrees, largest first: 13 leaves are 8 + 4 + 1. A *range* is the leaves under one node, from
`start` up to but excluding `end`.
"""

from collections.abc import Callable, Iterator, Sequence
from hashlib import sha256

HASH_BYTES = 32
# Given (level, index), returns the stored hash of a perfect subtree: the index-th from the left
# among those with 2**level leaves.
Subtrees = Callable[[int, int], bytes]


def leaf_hash(leaf: bytes) -> bytes:
    return sha256(b"\x00" + leaf).digest()


def node_hash(left: bytes, right: bytes) -> bytes:
    return sha256(b"\x01" + left + right).digest()


def _perfect_parts(start: int, end: int) -> Iterator[tuple[int, int]]:
    """Yield (level, index) of the perfect subtrees that make up a range, largest first."""
    while start < end:
        level = (end - start).bit_length() - 1
        yield level, start >> level
        start += 1 << level


def _fold(hashes: Sequence[bytes]) -> bytes:
    """Combine the hashes of adjacent perfect subtrees, largest first, into their root."""
    if not hashes:
        return sha256().digest()
    root = hashes[-1]
    for left in reversed(hashes[:-1]):
        root = node_hash(left, root)
    return root


class Frontier:
    """The right edge of a tree: enough to append to it and to know its root, in log(n) space."""

    def __init__(self) -> None:
        self.size = 0
        self._hashes: list[bytes] = []  # Of the perfect subtrees that make up the tree.

    @classmethod
    def resume(cls, size: int, subtrees: Subtrees) -> "Frontier":
        """Rebuild the frontier of a stored tree that has `size` leaves."""
        frontier = cls()
        frontier.size = size
        frontier._hashes = [subtrees(*part) for part in _perfect_parts(0, size)]
        return frontier

    def append(self, leaf: bytes) -> list[bytes]:
        """Add a leaf, and return the hash of each perfect subtree that it completes, by level."""
        completed = [leaf_hash(leaf)]
        self.size += 1
        # The leaf completes a subtree of 2**level leaves whenever that number divides the size.
        # The subtree's left half is the last of `_hashes`, and its right half was just completed.
        level = 1
        while self.size % (1 << level) == 0:
            completed.append(node_hash(self._hashes.pop(), completed[-1]))
            level += 1
        self._hashes.append(completed[-1])
        return completed

    @property
    def root(self) -> bytes:
        return _fold(self._hashes)


def range_hash(start: int, end: int, subtrees: Subtrees) -> bytes:
    """Return the root of the subtree over the leaves from `start` up to, not including, `end`."""
    return _fold([subtrees(*part) for part in _perfect_parts(start, end)])


def _split(start: int, end: int) -> int:
    """Return where a range divides. The left part is the largest power of two below its length."""
    level = (end - start - 1).bit_length() - 1
    return start + (1 << level)


def inclusion_proof(index: int, size: int, subtrees: Subtrees) -> list[bytes]:
    """Return the proof that the leaf at `index` (from 0) is in the tree of `size` leaves."""
    proof, start, end = [], 0, size
    while end - start > 1:
        middle = _split(start, end)
        if index < middle:
            proof.append(range_hash(middle, end, subtrees))
            end = middle
        else:
            proof.append(range_hash(start, middle, subtrees))
            start = middle
    return proof[::-1]


def consistency_proof(old_size: int, size: int, subtrees: Subtrees) -> list[bytes]:
    """Return the proof that the tree of `size` leaves extends the tree of `old_size` > 0 leaves."""
    proof, start, end = [], 0, size
    while end != old_size:
        middle = _split(start, end)
        if old_size <= middle:
            proof.append(range_hash(middle, end, subtrees))
            end = middle
        else:
            proof.append(range_hash(start, middle, subtrees))
            start = middle
    # The range is now the subtree with which the old tree ends. If it starts at 0, it is the whole
    # old tree, whose root the verifier has already. Otherwise the proof needs its hash.
    if start > 0:
        proof.append(range_hash(start, end, subtrees))
    return proof[::-1]


def _sides(last_leaf: int, size: int, stop_at_edge: bool) -> list[bool]:
    """Return, for each hash of a proof from the bottom up, whether it is a left sibling.

    The hashes are the siblings of the nodes on the path from the root towards the leaf with the
    index `last_leaf`. For an inclusion proof the path reaches that leaf. With `stop_at_edge`, for a
    consistency proof, it stops at the first node whose range ends with that leaf.
    """
    sides, start, end = [], 0, size
    while (end != last_leaf + 1) if stop_at_edge else (end - start > 1):
        middle = _split(start, end)
        sides.append(last_leaf >= middle)
        start, end = (middle, end) if sides[-1] else (start, middle)
    return sides[::-1]


def is_included(leaf: bytes, index: int, size: int, proof: Sequence[bytes], root: bytes) -> bool:
    """Whether an inclusion proof leads from the leaf to `root`."""
    if not 0 <= index < size:
        return False
    sides = _sides(index, size, stop_at_edge=False)
    if len(sides) != len(proof):
        return False
    reached = leaf_hash(leaf)
    for on_left, sibling in zip(sides, proof, strict=True):
        reached = node_hash(sibling, reached) if on_left else node_hash(reached, sibling)
    return reached == root


def is_consistent(
    old_size: int, old_root: bytes, size: int, root: bytes, proof: Sequence[bytes]
) -> bool:
    """Whether a consistency proof shows that the new tree begins with the old one."""
    if not 0 < old_size <= size:
        return False
    sides = _sides(old_size - 1, size, stop_at_edge=True)
    # `hashes` begins with the subtree with which the old tree ends, and goes on with the siblings.
    # If no sibling is on the left, that subtree is the whole old tree, which the proof leaves out.
    hashes = list(proof) if any(sides) else [old_root, *proof]
    if len(hashes) != len(sides) + 1:
        return False
    # Both roots are computed at once. Hashes on the right belong only to the new tree.
    old = new = hashes[0]
    for on_left, sibling in zip(sides, hashes[1:], strict=True):
        old = node_hash(sibling, old) if on_left else old
        new = node_hash(sibling, new) if on_left else node_hash(new, sibling)
    return (old, new) == (old_root, root)
