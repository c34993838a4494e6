"""The bytes of one chunk, as zarr stores it: in C order, padded at the edges, and compressed.

Going through zarr's event loop would cost more for each tile than its solving does. How an array is
coded is read from its zarr.json: that format is fixed, and zarr's own classes for it are private.
"""

from collections.abc import Mapping
from math import prod
from typing import Any

import numpy as np
from google_crc32c import value as crc32c
from numcodecs import Blosc, Zstd, blosc
from numpy.typing import NDArray
from zarr.codecs import BloscCodec, BytesCodec, Crc32cCodec, ZstdCodec

from sweep.plan.tiles import Region, shape_of

_BLOSC_LEVEL, _ZSTD_LEVEL = 5, -1
_MOST_FOR_BLOSC = 1 << 30  # bytes
_CHECKSUM = 4  # bytes

blosc.use_threads = False  # threads would put a chunk's blocks in any order


def coding(dtype: str, chunk: tuple[int, ...]) -> dict[str, Any]:
    """For zarr's create_array. Nothing is left to its defaults, which a release may change.

    Blosc's shuffle puts like bytes together: the leading ones, which neighbouring cells share, and
    the zeros that end a rounded certificate. Zstd would save a sixth more, in twice the time.
    """
    compressors: tuple[Any, ...] = (ZstdCodec(level=_ZSTD_LEVEL, checksum=True),)
    if dtype != "str" and (size := np.dtype(dtype).itemsize) * prod(chunk) <= _MOST_FOR_BLOSC:
        settings: Any = {"cname": "lz4", "clevel": _BLOSC_LEVEL, "shuffle": "shuffle"}
        compressors = BloscCodec(typesize=size, blocksize=0, **settings), Crc32cCodec()
    return {
        "filters": (),
        "serializer": "auto" if dtype == "str" else BytesCodec(endian="little"),
        "compressors": compressors,
        "chunk_key_encoding": {"name": "default", "separator": "/"},
    }


def is_plain(array: Any, metadata: Mapping[str, Any]) -> bool:
    """Whether these functions apply to it. Another tool may have rewritten a store."""
    first, *_ = metadata["codecs"]
    return (
        _codecs(metadata) in (["bytes", "zstd"], ["bytes", "blosc", "crc32c"])
        and first.get("configuration", {}).get("endian", "little") == "little"
        and array.dtype.kind in "if"
    )


def encode(array: Any, metadata: Mapping[str, Any], values: NDArray[Any]) -> bytes:
    if values.shape != array.chunks:
        whole = np.full(array.chunks, array.fill_value, array.dtype)
        whole[tuple(map(slice, values.shape))] = values
        values = whole
    data = np.ascontiguousarray(values, array.dtype.newbyteorder("<"))
    if "zstd" in _codecs(metadata):
        return bytes(Zstd(_ZSTD_LEVEL, checksum=True).encode(data))
    packed = bytes(Blosc("lz4", _BLOSC_LEVEL, Blosc.SHUFFLE).encode(data))
    return packed + _checksum(packed)


def decode(array: Any, metadata: Mapping[str, Any], data: bytes, region: Region) -> NDArray[Any]:
    """Read-only. Raises RuntimeError or ValueError if `data` is damaged."""
    if "zstd" in _codecs(metadata):
        plain = Zstd().decode(data)
    elif (packed := data[:-_CHECKSUM]) and _checksum(packed) == data[-_CHECKSUM:]:
        plain = Blosc().decode(packed)
    else:
        raise ValueError("the chunk does not match its checksum")
    whole = np.frombuffer(plain, array.dtype.newbyteorder("<")).reshape(array.chunks)
    return np.asarray(whole[tuple(map(slice, shape_of(region)))])


def _codecs(metadata: Mapping[str, Any]) -> list[str]:
    return [codec["name"] for codec in metadata["codecs"]]


def _checksum(data: bytes) -> bytes:
    return int(crc32c(data)).to_bytes(_CHECKSUM, "little")
