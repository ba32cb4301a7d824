"""PNG encoding. Pillow tries every filter on every row, which took a quarter of the time to draw a report."""

import struct
import zlib

import numpy as np
from numpy.typing import NDArray

_SIGNATURE = b"\x89PNG\r\n\x1a\n"
_RGBA, _FILTER_UP = 6, 2  # a colour type and a filter type of the PNG specification


def encode_png(rgba: NDArray[np.uint8]) -> bytes:
    """From pixels [height, width, 4], with the top row first."""
    height, width, _ = rgba.shape
    rows = np.empty((height, 1 + 4 * width), np.uint8)
    rows[:, 0], rows[:, 1:] = _FILTER_UP, rgba.reshape(height, -1)
    rows[1:, 1:] -= rgba.reshape(height, -1)[:-1]
    chunks = (
        b"IHDR" + struct.pack(">IIBBBBB", width, height, 8, _RGBA, 0, 0, 0),
        b"IDAT" + zlib.compress(rows.tobytes(), 1),
        b"IEND",
    )
    return _SIGNATURE + b"".join(
        struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", zlib.crc32(chunk)) for chunk in chunks
    )
