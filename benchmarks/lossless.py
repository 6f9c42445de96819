"""The `lossless` method against general compressors."""

import filecmp
import sys
from pathlib import Path

from benchmarks import peers
from benchmarks.common import (
    Cost,
    Data,
    ecgz,
    fastest,
    figures,
    records,
    run,
    sizes,
    stored,
    table,
)

_SETTINGS = {"ecgz": (), "ecgz --best": ("--best",)}
_START_UP_ROUNDS = 15
_BEST_ROUNDS = 2


def _round_trip_size(data: Data, database: Path, *flags: str) -> int:
    """The bytes of the database's .ecgz files, once they are seen to give its records back."""
    folder = data.fresh()
    ecgz("encode", database, "-o", folder / "packed", "--records-only", *flags)
    ecgz("decode", folder / "packed", "-o", folder / "restored")
    for record in records(database):
        for path in (record.with_suffix(".hea"), record.with_suffix(".dat")):
            restored = folder / "restored" / path.relative_to(database)
            if not filecmp.cmp(path, restored, shallow=False):
                sys.exit(f"{path} did not come back")
    return int(sizes(folder).sum())


def _bits_a_sample(data: Data, database: Path) -> dict[str, float | None]:
    if not (paths := records(database)):
        return dict.fromkeys([*_SETTINGS, *peers.FILE_PEERS, *peers.SAMPLE_PEERS])
    signals = [stored(path) for path in paths]
    found: dict[str, int | None] = {
        name: _round_trip_size(data, database, *flags) for name, flags in _SETTINGS.items()
    }
    found |= {name: peers.file_size(paths, way) for name, way in peers.FILE_PEERS.items()}
    found |= {name: way(signals, data.fresh()) for name, way in peers.SAMPLE_PEERS.items()}
    samples = sum(signal.size for signal in signals)
    return {name: size and 8 * size / samples for name, size in found.items()}


def _start_up(data: Data) -> tuple[float | None, float | None]:
    """One short record, as a whole process, over the time of importing numpy and click."""
    if not (paths := records(data.ptbxl)):
        return None, None
    packed = data.fresh()
    ecgz("encode", paths[0], "-o", packed)

    def into_new(*arguments: str | Path) -> Cost:
        return ecgz(*arguments, "-o", data.fresh())

    works = [
        lambda: run(sys.executable, "-c", "import numpy, click"),
        lambda: into_new("encode", paths[0]),
        lambda: into_new("decode", packed / f"{paths[0].name}.ecgz"),
    ]
    bare, encode, decode = fastest(works, _START_UP_ROUNDS)
    return encode / bare, decode / bare


def _time_of_best(data: Data, database: Path) -> float | None:
    """Encoding with `--best`, over encoding without it, on one core."""
    if not records(database):
        return None

    def encode(*flags: str) -> Cost:
        return ecgz("encode", database, "-o", data.fresh(), "--records-only", "-j", 1, *flags)

    best, usual = fastest([lambda: encode("--best"), encode], _BEST_ROUNDS)
    return best / usual


def measure(data: Data) -> None:
    mitdb, ptbxl = (_bits_a_sample(data, each) for each in (data.mitdb, data.ptbxl))
    rows = [[name, mitdb[name] or "absent", ptbxl[name] or "absent"] for name in mitdb]
    table("Lossless: bits a sample, whole files", ["", "MIT-BIH", "PTB-XL"], *rows)
    peers.show_times_against_flac(data)
    short_encode, short_decode = _start_up(data)
    figures(
        "Lossless: other times",
        {
            "MIT-BIH with `--best`, times the default": _time_of_best(data, data.mitdb),
            "PTB-XL with `--best`, times the default": _time_of_best(data, data.ptbxl),
            "Encode one PTB-XL record, times `import numpy, click`": short_encode,
            "Decode one PTB-XL record, times `import numpy, click`": short_decode,
        },
    )
