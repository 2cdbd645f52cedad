import pytest

from adapter.documents.limits import MAX_TRADER_BYTES
from adapter.store.packing import pack, unpack, unpack_head


@pytest.mark.parametrize("size", [100, MAX_TRADER_BYTES])
def test_small_and_large_bodies_come_back_whole_and_damage_is_noticed(size):
    body = b"".join(b"%099d\n" % n for n in range(size // 100))
    packed = pack(body)
    assert len(packed) < len(body)
    assert unpack(packed) == body
    assert unpack_head(packed, 10) == body[:10]
    for damaged in packed[:-1], packed + b"\0":
        with pytest.raises(ValueError, match="damaged"):
            unpack(damaged)
