"""Archives: their size as one file, a hundred thousand records, and reading them where they lie."""

import os
import shutil
import sys
import zipfile
from pathlib import Path

import numpy as np

import ecgz as library
from benchmarks.common import Cost, Data, ecgz, figures, records, stored, table, timed
from benchmarks.scale import holter
from ecgz.storage import zips

_COUNTS, _A_FOLDER = (10_000, 100_000), 1000
_FRAMES = 720
_ROUNDS, _READS = 3, 500


def _short_records(data: Data, count: int) -> Path:
    """Two seconds of one lead each, from all along a record of MIT-BIH."""
    root, lead = data.fresh() / "in", stored(data.mitdb / "100")[:, 0].astype("<i2")
    for number in range(count):
        folder, name = root / f"{number // _A_FOLDER:03}", f"{number:06}"
        folder.mkdir(parents=True, exist_ok=True)
        (folder / f"{name}.hea").write_text(f"{name} 1 360 {_FRAMES}\n{name}.dat 16 200 11 1024\n")
        lead[6 * number :][:_FRAMES].tofile(folder / f"{name}.dat")
    return root


def _costs(source: Path, archive: Path) -> dict[str, Cost]:
    costs = {"`encode`": ecgz("encode", source, "-o", archive), "`test`": ecgz("test", archive)}
    with (source / "000" / "000000.hea").open("a") as header:
        header.write("# mended\n")
    return costs | {"`encode --update`": ecgz("encode", source, "-o", archive, "--update")}


def _opening(archive: Path) -> float:
    def ours() -> None:
        zips._directory_of.cache_clear()
        library.open_database(archive)

    times = [(timed(ours), timed(lambda: zipfile.ZipFile(archive).close())) for _ in range(_ROUNDS)]
    return float(np.divide(*np.min(times, axis=0)))


def _reading(archive: Path, loose: Path) -> float:
    database = library.open_database(archive)
    names = [database.names[n] for n in np.random.default_rng(0).integers(0, len(database), _READS)]
    with zipfile.ZipFile(archive) as packed:
        packed.extractall(loose, [f"{name}.ecgz" for name in names])
    times = [
        (
            timed(lambda: [database[name].read() for name in names]),
            timed(lambda: [library.open(loose / f"{name}.ecgz").read() for name in names]),
        )
        for _ in range(_ROUNDS)
    ]
    return float(np.divide(*np.min(times, axis=0)))


def _over_http(data: Data) -> tuple[int, float]:
    """The requests for ten seconds that span two chunks, and the kB beyond those chunks."""
    sys.path.append(str(Path(__file__).parents[1] / "tests"))
    from servers import web_server

    from ecgz.pipeline.decode import EcgzFile

    path = data.fresh() / "day.ecgz"
    ecgz("encode", holter(data, 1), "-o", path)
    start = 12 * 3600 - 5
    with path.open("rb") as file:
        index = EcgzFile(file).end.index
    needed = sum(int(index.sizes[n]) for n in index.covering(start * 360, (start + 10) * 360))
    with web_server(path.parent) as server:
        window = library.open(f"{server.url}/day.ecgz").read(start, 10)
    if not np.array_equal(window, library.open(path).read(start, 10)):
        sys.exit("the window over HTTP is not the file's")
    return len(server.requests), (server.sent - needed) / 1000


def measure(data: Data) -> None:
    rows: dict[str, list[float]] = {}
    for count in _COUNTS:
        source = _short_records(data, count)
        archive = source.with_name("db.ecgz.zip")
        for name, cost in _costs(source, archive).items():
            rows.setdefault(name, []).extend([1000 * cost.seconds / count, round(cost.megabytes)])
        shutil.rmtree(source)
    headings = [f"{count:,}: {unit}" for count in _COUNTS for unit in ("ms a record", "MB")]
    table("Short records in a ZIP file", ["", *headings], *([n, *row] for n, row in rows.items()))

    each = None
    if count := len(records(data.ptbxl)):
        ecgz("encode", data.ptbxl, "-o", small := data.fresh() / "a.zip", "--quality", "medium")
        each = os.path.getsize(small) / count
    requests, beyond = _over_http(data)
    figures(
        "Archives",
        {
            "PTB-XL at `--quality medium` as a ZIP file, bytes a record": each,
            "Opening 100,000 records, times `zipfile`'s time": _opening(archive),
            "Reading one of them, times a loose file's time": _reading(archive, data.fresh()),
            "Ten seconds of a day over HTTP: requests": requests,
            "The kB that those fetch beyond the two chunks": beyond,
        },
    )
