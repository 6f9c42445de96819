"""The general compressors that ecgz is compared with. An absent one gives None."""

import gzip
import lzma
import shutil
from collections.abc import Callable
from pathlib import Path

import numpy as np

from benchmarks.common import Cost, Data, ecgz, fastest, records, run, stored, table

_RAW = ["--force-raw-format", "--endian=little", "--sign=signed"]
_FLAC_CHANNELS = 8
_ROUNDS = 3


def _raw_files(signals: list[np.ndarray], folder: Path) -> list[Path]:
    paths = [folder / f"{number}.raw" for number in range(len(signals))]
    for path, signal in zip(paths, signals, strict=True):
        signal.astype("<i2").tofile(path)
    return paths


def _flac_encode(paths: list[Path], channels: int) -> Cost:
    layout = [f"--channels={channels}", "--bps=16", "--sample-rate=360"]
    return run(
        "flac",
        "--totally-silent",
        "-f",
        "-8",
        "-V",
        "--lax",
        "--no-padding",
        *_RAW,
        *layout,
        *paths,
    )


def flac_size(signals: list[np.ndarray], folder: Path) -> int | None:
    """FLAC takes eight channels at most, so more are split evenly over files."""
    if not shutil.which("flac"):
        return None
    parts = [
        part for each in signals for part in np.hsplit(each, -(-each.shape[1] // _FLAC_CHANNELS))
    ]
    paths = _raw_files(parts, folder)
    _flac_encode(paths, parts[0].shape[1])
    return sum(path.with_suffix(".flac").stat().st_size for path in paths)


def wavpack_size(signals: list[np.ndarray], folder: Path) -> int | None:
    if not shutil.which("wavpack"):
        return None
    paths = _raw_files(signals, folder)
    run("wavpack", "-q", "-y", "-hh", "-x3", f"--raw-pcm=360,16s,{signals[0].shape[1]},le", *paths)
    return sum(path.with_suffix(".wv").stat().st_size for path in paths)


def pcodec_size(signals: list[np.ndarray], folder: Path) -> int | None:
    try:
        from pcodec import ChunkConfig, standalone
    except ImportError:
        return None
    leads = (np.ascontiguousarray(lead, np.int16) for each in signals for lead in each.T)
    return sum(len(standalone.simple_compress(lead, ChunkConfig())) for lead in leads)


def file_size(paths: list[Path], compress: Callable[[bytes], bytes]) -> int:
    return sum(len(compress(path.with_suffix(".dat").read_bytes())) for path in paths)


FILE_PEERS: dict[str, Callable[[bytes], bytes]] = {"gzip -9": gzip.compress, "xz -6": lzma.compress}
SAMPLE_PEERS = {"FLAC -8": flac_size, "WavPack -hh -x3": wavpack_size, "pcodec": pcodec_size}


def sz3_size(
    lead: np.ndarray, max_error: float | None, rms_error: float | None = None
) -> int | None:
    """At a bound on every sample, or at the largest bound that keeps to an RMS error."""
    try:
        from pysz import sz, szConfig, szErrorBoundMode
    except ImportError:
        return None
    values = np.ascontiguousarray(lead, np.float32)

    def attempt(bound: float) -> tuple[int, float]:
        config = szConfig()
        config.errorBoundMode, config.absErrorBound = szErrorBoundMode.ABS, bound
        packed = sz.compress(values, config)[0]
        decoded = np.rint(sz.decompress(packed, np.float32, values.shape)[0])
        return len(packed), float(np.sqrt(np.mean((decoded - values) ** 2)))

    if rms_error is None:
        # Rounding to integers then leaves at most `max_error`.
        return attempt((max_error or 0) + 0.49)[0]
    low, high = rms_error, 12 * rms_error
    for _ in range(8):
        middle = (low * high) ** 0.5
        low, high = (middle, high) if attempt(middle)[1] <= rms_error else (low, middle)
    return attempt(low)[0]


def show_times_against_flac(data: Data, *flags: str) -> None:
    """On MIT-BIH and one core: encoding with verification, and decoding."""
    title = f"MIT-BIH on one core, {' '.join(flags) or 'lossless'}"
    if not shutil.which("flac"):
        print(f"\n{title}: not timed, since flac is absent")
        return
    folder = data.fresh()
    raw = _raw_files([stored(record) for record in records(data.mitdb)], folder)

    def into_empty(name: str, *arguments: str | Path) -> Cost:
        shutil.rmtree(folder / name, ignore_errors=True)
        return ecgz(*arguments, "-o", folder / name, "-j", 1)

    flac_files = [path.with_suffix(".flac") for path in raw]
    works = [
        lambda: into_empty("packed", "encode", data.mitdb, "--records-only", *flags),
        lambda: _flac_encode(raw, 2),
        lambda: into_empty("restored", "decode", folder / "packed"),
        lambda: run("flac", "--totally-silent", "-f", "-d", *_RAW, *flac_files),
    ]
    encode, flac_encode, decode, flac_decode = fastest(works, _ROUNDS)
    table(
        title,
        ["", "ecgz, s", "FLAC, s", "Times FLAC's time"],
        ["Encode, against `flac -8 -V`", encode, flac_encode, encode / flac_encode],
        ["Decode, against `flac -d`", decode, flac_decode, decode / flac_decode],
    )
