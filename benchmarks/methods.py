"""The published methods with no flags: every record through them, and their speed."""

import json
import subprocess

import numpy as np

from benchmarks.common import ECGZ, Data, ecgz, fastest, records, table

_METHODS = ("pmsb", "dct", "walsh", "ifs", "msvq", "spiht", "tp", "aztec", "cortes", "fan")
_RECORD_SECONDS = 650_000 / 360


def measure(data: Data) -> None:
    rows = []
    for method in _METHODS:
        row: list[object] = [f"`{method}`"]
        for database in (data.mitdb, data.ptbxl):
            if not records(database):
                row.append("absent")
                continue
            folder = data.fresh()
            ecgz("encode", database, "-m", method, "-o", folder / "packed")
            ecgz("decode", folder / "packed", "-o", folder / "restored")
            command = [
                ECGZ,
                "evaluate",
                str(database),
                "--against",
                str(folder / "packed"),
                "--json",
            ]
            scores = json.loads(subprocess.run(command, check=True, capture_output=True).stdout)
            cr, prd = (np.mean([each[key] for each in scores]) for key in ("cr", "prd"))
            row.append(f"{cr:.2f}, {prd:.2f}")
        one = data.fresh() / "one.ecgz"
        works = [
            lambda one=one, method=method: ecgz(
                "encode", data.mitdb / "203", "-m", method, "-o", one, "-f"
            ),
            lambda one=one: ecgz("decode", one, "-o", data.fresh()),
        ]
        encode, decode = fastest(works, 2)
        rows.append(
            [*row, f"{encode:.2f}", f"{decode:.2f}", round(_RECORD_SECONDS / (encode + decode))]
        )
    headings = ["", "MIT-BIH CR, PRD", "PTB-XL CR, PRD", "Encode, s", "Decode, s"]
    title = (
        "Published methods: means of the worst lead, and one 30-minute record as a whole process"
    )
    table(title, [*headings, "Times real time"], *rows)
