"""What a data loader does: random windows of long records, and random records of a stack."""

import sys
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
import soundfile
import wfdb

import ecgz as package
from benchmarks import peers
from benchmarks.common import Data, ecgz, figures, records, sizes, stored, table, timed

_READS, _ROUNDS = 150, 3
_MITDB_RATE, _PTBXL_RATE = 360, 500
_WINDOW_SECONDS, _LATEST_START = 10, 1795
_LARGE_STACK = 10_000


def _milliseconds(readers: Sequence[Callable[[int], object]], count: int) -> list[float]:
    """The mean of each reader's reads, at its best of several rounds. They take turns at each."""
    times = [
        [[timed(lambda read=read, n=n: read(n)) for read in readers] for n in range(count)]
        for _ in range(_ROUNDS)
    ]
    return (1000 * np.min(times, axis=0).mean(axis=0)).tolist()


def _windows(data: Data) -> None:
    paths, folder = records(data.mitdb), data.fresh()
    signals = [stored(path) for path in paths]
    samples = sum(signal.size for signal in signals)
    flac_bytes = peers.flac_size(signals, folder)
    rng = np.random.default_rng(0)
    which, starts = rng.integers(len(paths), size=_READS), rng.integers(_LATEST_START, size=_READS)
    frames = _WINDOW_SECONDS * _MITDB_RATE

    def by_wfdb(n: int) -> np.ndarray:
        first = int(starts[n]) * _MITDB_RATE
        return wfdb.rdrecord(str(paths[which[n]]), first, first + frames).p_signal

    def by_flac(n: int) -> object:
        return soundfile.read(folder / f"{which[n]}.flac", frames, starts[n] * _MITDB_RATE)

    def by_ecgz(packed: Path) -> Callable[[int], np.ndarray]:
        def read(n: int) -> np.ndarray:
            recording = package.open(packed / f"{paths[which[n]].name}.ecgz")
            return recording.read(starts[n], _WINDOW_SECONDS)

        if not np.allclose(read(0), by_wfdb(0)):
            sys.exit("a window differs from wfdb's")
        return read

    readers: dict[str, Callable[[int], object]] = {"wfdb": by_wfdb}
    bits = {"wfdb": 8 * sum(p.with_suffix(".dat").stat().st_size for p in paths) / samples}
    for name, flags in (("ecgz", []), ("ecgz, 30 s chunks", ["--chunk-duration", "30"])):
        packed = data.fresh()
        ecgz("encode", data.mitdb, "-o", packed, *flags)
        readers[name], bits[name] = by_ecgz(packed), 8 * int(sizes(packed).sum()) / samples
    if flac_bytes:
        readers["FLAC"], bits["FLAC"] = by_flac, 8 * flac_bytes / samples
    times = dict(zip(readers, _milliseconds(list(readers.values()), _READS), strict=True))
    table(
        "A random 10 s of MIT-BIH, from an unopened file",
        ["", "ms", "Bits a sample"],
        *([name, times[name], bits[name]] for name in readers),
    )


def _in_zarr(folder: Path, stack: np.ndarray, **codecs: object) -> int:
    import zarr

    array = zarr.create_array(
        folder,
        shape=stack.shape,
        dtype=stack.dtype,
        chunks=(1, *stack.shape[1:]),
        shards=stack.shape,
        **codecs,
    )
    array[:] = stack
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file())


def _stack(data: Data, paths: list[Path], stack: np.ndarray) -> None:
    import zarr

    folder = data.fresh()
    np.save(folder / "stack.npy", stack)
    ecgz("encode", folder / "stack.npy", "--fs", _PTBXL_RATE, "-o", folder / "stack.ecgz")
    codec = package.zarr.EcgzCodec(fs=_PTBXL_RATE)
    size = {
        "wfdb": stack.nbytes,
        ".ecgz": (folder / "stack.ecgz").stat().st_size,
        "Zarr, ecgz": _in_zarr(folder / "ours", stack, serializer=codec, compressors=None),
        "Zarr, zstd": _in_zarr(folder / "zstd", stack),
    }
    order = np.random.default_rng(0).permutation(len(stack)).tolist()
    readers = [
        lambda n: wfdb.rdrecord(str(paths[order[n]])),
        lambda n: package.open(folder / "stack.ecgz").read(record=order[n]),
        lambda n: zarr.open_array(folder / "ours", mode="r")[order[n]],
        lambda n: zarr.open_array(folder / "zstd", mode="r")[order[n]],
    ]
    if not all(np.array_equal(read(0), stack[order[0]]) for read in readers[1:]):
        sys.exit("a record of the stack did not come back")
    times = dict(zip(size, _milliseconds(readers, len(stack)), strict=True))
    bits = {name: 8 * each / stack.size for name, each in size.items()}
    table(
        "A random record of the PTB-XL stack, from an unopened file",
        ["", "ms", "Bits a sample"],
        *([name, times[name], bits[name]] for name in size),
    )


def _large_stack(data: Data, stack: np.ndarray) -> None:
    path = data.fresh() / "large.npy"
    large = np.lib.format.open_memmap(path, "w+", stack.dtype, (_LARGE_STACK, *stack.shape[1:]))
    for first in range(0, _LARGE_STACK, len(stack)):
        large[first : first + len(stack)] = stack[: _LARGE_STACK - first]
    del large
    cost = ecgz("encode", path, "--fs", _PTBXL_RATE, "-o", path.parent)
    figures(
        "Encoding a stack of 10,000 PTB-XL records, on all cores",
        {"Records a second": _LARGE_STACK / cost.seconds, "Peak MB": cost.megabytes},
    )


def measure(data: Data) -> None:
    _windows(data)
    if paths := records(data.ptbxl):
        stack = np.array([stored(path) for path in paths], np.int16)
        _stack(data, paths, stack)
        _large_stack(data, stack)
