"""Arrays of records as compressed bytes."""

import zlib

import numpy as np

from app.bandit.arrays import Records


def pack(records: Records) -> bytes:
    # Putting the same byte of every record side by side lets run-length coding find what they have in common.
    by_byte = np.ascontiguousarray(np.ascontiguousarray(records).view(np.uint8).reshape(-1, records.itemsize).T)
    coder = zlib.compressobj(1, strategy=zlib.Z_RLE)
    return coder.compress(by_byte.data) + coder.flush()


def unpack(data: bytes, dtype: np.dtype[np.void], stored_width: int | None = None) -> Records:
    """Records that were stored with only their first ``stored_width`` bytes have zeros in the rest."""
    width = stored_width or dtype.itemsize
    by_byte = np.frombuffer(zlib.decompress(data), np.uint8).reshape(width, -1)
    records = np.zeros(by_byte.shape[1], dtype)
    records.view(np.uint8).reshape(-1, dtype.itemsize)[:, :width] = by_byte.T
    return records
