"""Compressing stored bytes with Zstandard. The journal's hashes are of the original bytes."""

import threading

import zstandard

_LARGE_BYTES = 8 << 20


class _PerThread(threading.local):
    """A compressor and a decompressor for each thread, since neither is thread-safe."""

    def __init__(self) -> None:
        self.compressor = zstandard.ZstdCompressor(level=3)
        self.decompressor = zstandard.ZstdDecompressor()


_local = _PerThread()


def pack(body: bytes) -> bytes:
    if len(body) > _LARGE_BYTES:
        # Other messages wait while this one is stored, so use a faster level and two threads.
        return zstandard.ZstdCompressor(level=1, threads=2).compress(body)
    return _local.compressor.compress(body)


def unpack(packed: bytes) -> bytes:
    """Decompress the bytes. Raise ValueError if they are damaged."""
    try:
        return _local.decompressor.decompress(packed, allow_extra_data=False)
    except (zstandard.ZstdError, MemoryError, OverflowError) as error:
        raise ValueError("the stored bytes are damaged") from error


def unpack_head(packed: bytes, size: int) -> bytes:
    """Decompress only the first `size` bytes."""
    with _local.decompressor.stream_reader(packed) as stream:
        return stream.read(size)
