"""Long records, large tables, many records, and two cores."""

import filecmp
import itertools
import os
import shutil
import sys
from pathlib import Path

from benchmarks.common import Cost, Data, ecgz, fastest, figures, records, table

_DAY_FRAMES = 24 * 3600 * 360
_MANY = 10_000


def holter(data: Data, days: int) -> Path:
    """MIT-BIH's records end to end, as often as it takes."""
    folder, left = data.fresh(), 3 * days * _DAY_FRAMES
    with (folder / "long.dat").open("wb") as file:
        for record in itertools.cycle(records(data.mitdb)):
            left -= file.write(record.with_suffix(".dat").read_bytes()[:left])
            if not left:
                break
    (folder / "long.hea").write_text(
        f"long 2 360 {days * _DAY_FRAMES}\n" + "long.dat 212 200 11 1024\n" * 2
    )
    return folder / "long.hea"


def _long_records(data: Data) -> float:
    """Prints their costs. Returns the seconds that it takes to cut a strip from the longest."""
    costs: dict[str, list[Cost]] = {}
    seeks = []
    for days in (1, 10):
        header = holter(data, days)
        for name, flags in (("lossless", []), ("`--prdn 5`", ["--prdn", "5"])):
            folder = data.fresh()
            packed = folder / "long.ecgz"
            costs.setdefault(f"Encode, {name}", []).append(
                ecgz("encode", header, "-o", packed, *flags)
            )
            costs.setdefault(f"Decode, {name}", []).append(ecgz("decode", packed, "-o", folder))
            if not flags and not filecmp.cmp(
                header.with_suffix(".dat"), folder / "long.dat", False
            ):
                sys.exit("the long record did not come back")
            if days == 10:
                span = [
                    "--start",
                    "120:00:00",
                    "--duration",
                    "10",
                    "-o",
                    folder / "strip.csv",
                    "-f",
                ]
                seeks += fastest(
                    [lambda packed=packed, span=span: ecgz("decode", packed, *span)], 3
                )
            shutil.rmtree(folder)
        shutil.rmtree(header.parent)
    rows = [
        [name, *(round(value) for cost in pair for value in cost)] for name, pair in costs.items()
    ]
    table("Long records, on all cores", ["", "1 day: s", "MB", "10 days: s", "MB"], *rows)
    return max(seeks)


def _two_cores(data: Data) -> float:
    works = [lambda j=j: ecgz("encode", data.mitdb, "-o", data.fresh(), "-j", j) for j in (1, 2)]
    one, two = fastest(works, 3)
    return one / two


def _many_records(data: Data, count: int, *flags: str) -> Cost | None:
    if not (originals := records(data.ptbxl)):
        return None
    folder = data.fresh()
    for number, record in zip(range(count), itertools.cycle(originals)):
        below = folder / "in" / str(number // len(originals))
        below.mkdir(parents=True, exist_ok=True)
        for path in (record.with_suffix(".hea"), record.with_suffix(".dat")):
            os.symlink(path, below / path.name)
    cost = ecgz("encode", folder / "in", "-o", folder / "out", "-j", 2, *flags)
    shutil.rmtree(folder)
    return cost


def _table_seconds(data: Data) -> float:
    folder = data.fresh()
    ecgz("encode", data.mitdb / "100", "-o", folder)
    ecgz("decode", folder / "100.ecgz", "-o", folder / "100.csv")
    return fastest([lambda: ecgz("encode", folder / "100.csv", "-o", data.fresh())], 3)[0]


def measure(data: Data) -> None:
    seek = _long_records(data)
    few, many = _many_records(data, _MANY // 10), _many_records(data, _MANY)
    lossy = _many_records(data, _MANY // 20, "--rms-error", "10uV")
    figures(
        "Scale",
        {
            "Decoding ten seconds from the middle of ten days, s": seek,
            "Encoding MIT-BIH: speed with `-j 2`, times that with `-j 1`": _two_cores(data),
            "10,000 PTB-XL records, lossless: records a second": many and _MANY / many.seconds,
            "Their peak memory, times that for 1,000": (
                many and few and many.megabytes / few.megabytes
            ),
            "500 PTB-XL records at 10 µV: records a second": lossy and _MANY / 20 / lossy.seconds,
            "Encoding a CSV file of 650,000 rows, s": _table_seconds(data),
        },
    )
