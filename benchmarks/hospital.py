"""Hospital exports beside xz, and the memory that a day of Holter recording takes."""

import binascii
import filecmp
import lzma
import struct
import sys
from pathlib import Path

import numpy as np

from benchmarks.common import Data, ecgz, figures, records, stored, table

_LEADS = 12
_HOLTER_RATE = 1000
_HOLTER_SECONDS = 24 * 3600
_UNREAD = ("README.md", "philips.xml")


def _restores(source: Path, packed: Path, folder: Path) -> float:
    """Stops unless the very bytes come back. Returns the decoder's peak memory in MB."""
    cost = ecgz("decode", packed, "-o", folder)
    if not filecmp.cmp(source, folder / source.name, shallow=False):
        sys.exit(f"{source.name} did not come back")
    return cost.megabytes


def _mean_share_of_xz(data: Data) -> float | None:
    rows, shares = [], []
    for source in sorted(data.mitdb.parent.glob("hospital/*")):
        if source.name in _UNREAD:
            continue
        folder = data.fresh()
        exact, lossy = folder / "exact.ecgz", folder / "lossy.ecgz"
        ecgz("encode", source, "-o", exact)
        ecgz("encode", source, "-o", lossy, "--max-error", "25uV")
        _restores(source, exact, folder)
        xz = len(lzma.compress(source.read_bytes(), preset=6))
        original, size, bounded = (path.stat().st_size for path in (source, exact, lossy))
        shares.append(size / xz)
        rows.append([source.name, original, xz, size, round(shares[-1], 2), bounded])
    if not rows:
        return None
    headings = ["", "Source", "`xz -6`", "Lossless", "Of xz", "`--max-error 25uV`"]
    table("Hospital exports, in bytes", headings, *rows)
    return float(np.mean(shares))


def _holter(data: Data, rate: int, seconds: int) -> Path:
    """An ISHNE file whose leads are those of six MIT-BIH records, again and again."""
    frames = np.hstack([stored(each) - 1024 for each in records(data.mitdb)[: _LEADS // 2]])
    block, left = frames.astype("<i2").tobytes(), 2 * _LEADS * rate * seconds
    header = bytearray(512)
    struct.pack_into("<4i", header, 0, 0, rate * seconds, 522, 522)
    struct.pack_into("<13h", header, 146, _LEADS, *range(5, 5 + _LEADS))
    struct.pack_into("<12h", header, 196, *[5000] * _LEADS)
    struct.pack_into("<h", header, 262, rate)
    path = data.fresh() / "holter.ecg"
    with path.open("wb") as file:
        file.write(b"ISHNE1.0" + struct.pack("<H", binascii.crc_hqx(header, 0xFFFF)) + header)
        while left:
            left -= file.write(block[:left])
    return path


def measure(data: Data) -> None:
    share = _mean_share_of_xz(data)
    source, folder = _holter(data, _HOLTER_RATE, _HOLTER_SECONDS), data.fresh()
    packed = folder / "holter.ecgz"
    encoding = ecgz("encode", source, "-o", packed).megabytes
    decoding = _restores(source, packed, folder)
    holter = f"24 hours of 12-lead ISHNE at {_HOLTER_RATE} Hz, on all cores"
    figures(
        "Hospital formats",
        {
            "Mean size, as a share of `xz -6`'s": share,
            f"{holter}: peak MB to encode": encoding,
            f"{holter}: peak MB to decode": decoding,
        },
    )
