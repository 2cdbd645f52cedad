from pymerkle import InmemoryTree

from adapter.archive import merkle

LEAVES = [f"leaf {n}".encode() for n in range(34)]


def grown():
    """The root at each size, and the stored subtrees."""
    frontier, stored, roots = merkle.Frontier(), {}, {}
    for leaf in LEAVES:
        for level, digest in enumerate(frontier.append(leaf)):
            stored[level, (frontier.size >> level) - 1] = digest
        roots[frontier.size] = frontier.root
    return roots, lambda level, index: stored[level, index]


def test_roots_and_paths_agree_with_an_independent_implementation():
    roots, subtrees = grown()
    other = InmemoryTree(algorithm="sha256")
    for size, leaf in enumerate(LEAVES, 1):
        other.append_entry(leaf)
        assert roots[size] == other.get_root() == merkle.Frontier.resume(size, subtrees).root
        for index in range(size):
            ours = [merkle.leaf_hash(LEAVES[index]), *merkle.inclusion_proof(index, size, subtrees)]
            theirs = other.prove_inclusion(index + 1, size).path
            # pymerkle puts the leaf and its sibling in tree order.
            assert (set(ours[:2]), ours[2:]) == (set(theirs[:2]), theirs[2:])


def test_an_inclusion_proof_holds_for_its_leaf_and_place_only():
    roots, subtrees = grown()
    for size, root in roots.items():
        for index in range(size):
            proof = merkle.inclusion_proof(index, size, subtrees)
            holds = [
                n
                for n in range(-1, size + 1)
                if merkle.is_included(LEAVES[index], n, size, proof, root)
            ]
            assert holds == [index]
            assert not merkle.is_included(b"other", index, size, proof, root)


def test_a_consistency_proof_holds_for_its_two_trees_only():
    roots, subtrees = grown()
    for size, root in roots.items():
        for old in range(1, size + 1):
            proof = merkle.consistency_proof(old, size, subtrees)
            assert merkle.is_consistent(old, roots[old], size, root, proof)
            assert not merkle.is_consistent(old, bytes(32), size, root, proof)
            assert not merkle.is_consistent(old, roots[old], size, bytes(32), proof)


def test_consistency_proofs_have_the_shape_of_the_rfc_example():
    _, subtrees = grown()
    right = merkle.range_hash(4, 7, subtrees)
    assert merkle.consistency_proof(3, 7, subtrees) == [
        subtrees(0, 2),
        subtrees(0, 3),
        subtrees(1, 0),
        right,
    ]
    assert merkle.consistency_proof(4, 7, subtrees) == [right]
    assert merkle.consistency_proof(6, 7, subtrees) == [
        subtrees(1, 2),
        subtrees(0, 6),
        subtrees(2, 0),
    ]
