"""A stand-in for a codec of your own: it rounds the samples to a step, and packs their differences.

    python own_codec.py STEP FOLDER RECORD.hea...

`ecgz evaluate --against` needs only what this writes: for each record, a compressed file and a
decoded one, both named after it.
"""

import lzma
import sys
from pathlib import Path

import numpy as np
import wfdb


def main(step: int, folder: Path, headers: list[Path]) -> None:
    for name in ("packed", "decoded"):
        (folder / name).mkdir(parents=True, exist_ok=True)
    for header in headers:
        samples = wfdb.rdrecord(str(header.with_suffix("")), physical=False).d_signal
        differences = np.diff(np.rint(samples.T / step), prepend=0).astype("<i4")
        packed = folder / "packed" / f"{header.stem}.xz"
        packed.write_bytes(lzma.compress(differences.tobytes()))

        unpacked = np.frombuffer(lzma.decompress(packed.read_bytes()), "<i4")
        decoded = step * unpacked.reshape(samples.shape[1], -1).cumsum(axis=1).T
        np.save(folder / "decoded" / f"{header.stem}.npy", decoded)


if __name__ == "__main__":
    main(int(sys.argv[1]), Path(sys.argv[2]), list(map(Path, sys.argv[3:])))
