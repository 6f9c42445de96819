"""Results as tables: cells for people to read, and CSV for programs."""

import csv
import statistics
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TextIO

from ecgz.core.selection import format_seconds
from ecgz.evaluation.score import Row
from ecgz.evaluation.waves import SPIKE, WAVE, BumpKind
from ecgz.formats.csv.names import as_text_cell


class ResultTable(NamedTuple):
    title: str
    rows: list[list[str]]  # the first has the headings, and an empty one separates groups
    text_columns: int  # how many columns, from the left, hold text and not numbers


class _Measure(NamedTuple):
    """A column of a table."""

    heading: str
    key: str
    shown: Callable[[Any], str]


def _fixed(digits: int) -> Callable[[float], str]:
    return lambda value: f"{value:,.{digits}f}"


def _as_percent(value: float) -> str:
    return f"{100 * value:.2f}"


def _as_count(value: float) -> str:
    """A mean keeps its decimals, so that one wave in many records does not show as none."""
    return f"{value:,.0f}" if value == int(value) else f"{value:,.2f}"


def _columns(microvolts: bool) -> dict[str, list[_Measure]]:
    """By the title of their table."""
    ending, unit = ("_uv", "µV") if microvolts else ("", "ADC")
    sizes_and_errors = [
        _Measure("bytes", "bytes", _fixed(0)),
        _Measure("CR", "cr", _fixed(2)),
        _Measure("bit/sample", "bits_per_sample", _fixed(3)),
        _Measure("PRDN", "prdn", _fixed(2)),
        _Measure("PRD", "prd", _fixed(2)),
        _Measure("PRD raw", "prd_raw", _fixed(3)),
        _Measure(f"RMS {unit}", f"rms_error{ending}", _fixed(1)),
        _Measure(f"max {unit}", f"max_error{ending}", _fixed(0)),
        _Measure("SNR dB", "snr", _fixed(1)),
        _Measure("QS", "qs", _fixed(1)),
        _Measure("WEDD", "wedd", _fixed(2)),
    ]
    damage_and_speed = [
        _Measure("worst 10 s", "worst_start", format_seconds),
        _Measure("its PRDN", "worst_prdn", _fixed(2)),
        _Measure("beats kept %", "beats_kept", _as_percent),
        _Measure("R shift ms", "r_shift_ms", _fixed(2)),
        _Measure(f"R {unit}", f"r_amplitude_error{ending}", _fixed(1)),
        _Measure(f"ST {unit}", f"st_level_error{ending}", _fixed(1)),
        _Measure("encode ×RT", "encode_speed", _fixed(0)),
        _Measure("decode ×RT", "decode_speed", _fixed(0)),
    ]

    def of_bumps(kind: BumpKind) -> list[_Measure]:
        return [
            _Measure("limit", "wave_limit", str),
            _Measure("appeared", kind.count_key("appeared"), _as_count),
            _Measure("vanished", kind.count_key("vanished"), _as_count),
            _Measure("the worst", kind.worst_key("change"), str),
            _Measure("at", kind.worst_key("time"), format_seconds),
            _Measure("in", kind.worst_key("channel"), str),
            _Measure(f"size {unit}", kind.worst_key(f"size{ending}"), _fixed(0)),
            _Measure("other has %", kind.worst_key("share"), lambda share: str(int(100 * share))),
        ]

    return {
        "Size, and error on the worst channel": sizes_and_errors,
        "Worst window, beats and speed": damage_and_speed,
        "Waves that appeared or vanished": of_bumps(WAVE),
        "Spikes that appeared or vanished": of_bumps(SPIKE),
    }


def setting_of(row: Row) -> str:
    return f"{row['method'] or 'decoded'} {row['setting']}".strip()


def by_setting(rows: Sequence[Row]) -> dict[str, list[Row]]:
    groups: dict[str, list[Row]] = {}
    for row in rows:
        groups.setdefault(setting_of(row), []).append(row)
    return groups


def summary_of(rows: Sequence[Row], summarise: Callable[[list[float]], float]) -> Row:
    """Every measure that is a number, over the rows that have it, but those of a single place."""
    keys = {key for row in rows for key, value in row.items() if isinstance(value, int | float)}
    found = {key: [row[key] for row in rows if row.get(key) is not None] for key in keys}
    places = "worst_start", "worst_wave_", "worst_spike_"
    return {key: summarise(values) for key, values in found.items() if not key.startswith(places)}


def total_of(rows: Sequence[Row]) -> Row:
    """The sizes and the counts of waves, as if the records were one, and the largest error."""
    largest, sums = summary_of(rows, max), summary_of(rows, sum)
    total = {key: largest[key] for key in largest if key.startswith("max_error")}
    total |= {key: sums[key] for key in sums if key.startswith(("waves_", "spikes_"))}
    if all(row["bytes"] and row["bits_per_sample"] for row in rows):
        size = total["bytes"] = sum(row["bytes"] for row in rows)
        total["cr"] = sum(row["cr"] * row["bytes"] for row in rows) / size
        total["bits_per_sample"] = size / sum(row["bytes"] / row["bits_per_sample"] for row in rows)
    return total


def _cell(row: Row, column: _Measure) -> str:
    """A dash stands for a value that is undefined, and a blank for one that does not apply."""
    if row.get(column.key) is not None:
        return column.shown(row[column.key])
    flat = row.get("flat") or any(each["flat"] for each in row.get("channels", ()))
    if column.key == "prdn" and flat:
        return "flat"
    return "-" if column.key in row else ""


def _labelled_rows(groups: dict[str, list[Row]]) -> list[tuple[str, str, Row] | None]:
    """Each line's two labels and its values, with None between the settings.

    A lone row is followed by its channels, and a setting with several records by their summaries.
    """
    lone_row = sum(map(len, groups.values())) == 1
    summarised = any(len(group) > 1 for group in groups.values())
    labelled: list[tuple[str, str, Row] | None] = []
    for setting, group in groups.items():
        if summarised and labelled:
            labelled.append(None)
        labelled += [(row["record"], setting, row) for row in group]
        if lone_row:
            labelled += [(f"  {each['name']}", "", each) for each in group[0]["channels"]]
        if summarised:
            labelled.append(("mean", setting, summary_of(group, statistics.fmean)))
            labelled.append(("median", setting, summary_of(group, statistics.median)))
            labelled.append(("total", setting, total_of(group)))
    return labelled


def _measure_table(
    title: str, columns: list[_Measure], labelled: list[tuple[str, str, Row] | None]
) -> ResultTable:
    lines = [["record", "method", *(column.heading for column in columns)]]
    for line in labelled:
        if line is None:
            lines.append([])
            continue
        record, setting, row = line
        cells = [_cell(row, column) for column in columns]
        if any(cells):
            lines.append([record, setting, *cells])
    return ResultTable(title, lines, text_columns=2)


def tables_of(rows: Sequence[Row]) -> list[ResultTable]:
    groups = by_setting(rows)
    labelled = _labelled_rows(groups)
    microvolts = all(each["rms_error_uv"] is not None for row in rows for each in row["channels"])
    tables = [
        _measure_table(title, columns, labelled) for title, columns in _columns(microvolts).items()
    ]
    if any(row["beats_from"] == "annotations" for row in rows):
        tables.append(_beat_type_table(groups))
    return tables


def _beat_type_table(groups: dict[str, list[Row]]) -> ResultTable:
    lines = [["method", "type", "beats", "kept %", "PRDN", "worst PRDN", "in record"]]
    for setting, group in groups.items():
        types: dict[str, list[tuple[str, Row]]] = {}
        for row in group:
            for symbol, measures in row["beat_types"].items():
                types.setdefault(symbol, []).append((row["record"], measures))
        for symbol, found in sorted(
            types.items(), key=lambda each: -sum(m["beats"] for _, m in each[1])
        ):
            kept, prdn = (
                _mean_over_beats([each for _, each in found], key) for key in ("beats_kept", "prdn")
            )
            record, worst = max(found, key=lambda each: each[1].get("prdn") or 0)
            numbers = [(kept, _as_percent), (prdn, _fixed(2)), (worst.get("prdn"), _fixed(2))]
            count = f"{sum(each['beats'] for _, each in found):,}"
            shown = ["-" if value is None else show(value) for value, show in numbers]
            lines.append([setting, symbol, count, *shown, record])
    return ResultTable("Error by beat type", lines, text_columns=2)


def _mean_over_beats(found: list[Row], key: str) -> float | None:
    """The mean of the records' values, each weighted by its number of beats."""
    known = [each for each in found if each.get(key) is not None]
    return statistics.fmean([e[key] for e in known], [e["beats"] for e in known]) if known else None


def write_csv(rows: Sequence[Row], stream: TextIO) -> None:
    """One line for each record and setting, with the keys of the JSON that hold one value."""
    keys = [key for key in (rows[0] if rows else ()) if key not in ("channels", "beat_types")]
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(keys)
    for row in rows:
        values = ["; ".join(row[key]) if key == "filters" else row[key] for key in keys]
        writer.writerow(
            [as_text_cell(without_controls(v)) if isinstance(v, str) else v for v in values]
        )


def without_controls(text: str) -> str:
    return "".join(c if c.isprintable() else " " for c in text)
