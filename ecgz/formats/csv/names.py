"""What a table's columns are called and what they are in, from the lines above its rows."""

import re

import numpy as np

from ecgz.core.record import volts_in
from ecgz.dsp.waveform import is_named_as_codes
from ecgz.formats.csv.clocks import seconds_in
from ecgz.formats.csv.columns import LEAD_NAME, TIME_NAME, Column, ColumnRole
from ecgz.formats.csv.dialect import cells_of
from ecgz.formats.csv.rows import SPACES

# A lead's own name is the same in every language, whatever word comes before it.
_ENDS_IN_LEAD = re.compile(r"(?<![A-Za-z])(?:D?I{1,3}|aV[RLF]|V\d|E[CK]G)$")
_OTHER_UNITS = re.compile(
    r"mmhg|kpa|cmh2o|%|bpm|adu|adc|raw|counts?|lsb|nu|a\.?u\.?|ohm|g|hz|°c|degc|(?:hh?:)?mm?:ss\S*",
    re.IGNORECASE,
)
# What a unit that is not known here looks like: mmol/L, µS, m/s^2.
_UNIT_SHAPE = re.compile(r"(?!I+$)(?:°?[^\W\d_]{1,4}|1(?=/))(?:[/·*]\w{1,4})*(?:\^?-?[\d²³])?")
_SPELLED_VOLTS = {"volt": "V", "millivolt": "mV", "microvolt": "µV", "mikrovolt": "µV"}
_SPELLED_VOLTS |= {"мв": "mV", "мкв": "µV"}
_BRACKETED = re.compile(r"(.*?)\s*[\[(]\s*(?:in )?([^\[\]()]*?)\s*[\])]")
_SUFFIXED = re.compile(r"(.+?)(?:_|\s+in\s+|\s*/\s*|\s+)(\S+)")
_SETTING = re.compile(r"=|: |:$")
_FIELD_BREAK = re.compile(r"[,;:=\t|：]")
_NAMES_KEY = re.compile(
    r"(?:channel|signal|lead).?(?:titles?|names?|labels?)?s?|labels?", re.IGNORECASE
)
_UNITS_KEY = re.compile(r"units?(?:.?names?)?", re.IGNORECASE)
_RANGE = re.compile(r"±?\s*(\d+(?:\.\d+)?)\s*(\S+)")
_NUMBERED = re.compile(r"(?:ch\s?\d+)?", re.IGNORECASE)
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def as_text_cell(name: str) -> str:
    """A name that a spreadsheet will not take for a formula."""
    return "'" + name if name.lstrip(" ").startswith(_FORMULA_STARTS) else name


def _symbol(unit: str) -> str:
    if volts_in(joined := unit.replace(" ", "")):
        return joined
    return _SPELLED_VOLTS.get(unit.lower().removesuffix("s"), unit)


def _is_voltage(text: str) -> bool:
    return bool(volts_in(_symbol(text)))


def _is_unit(text: str) -> bool:
    return bool(_is_voltage(text) or seconds_in(text) or _OTHER_UNITS.fullmatch(text))


def _clean(cell: str) -> str:
    cell = cell.strip()
    while len(cell) > 1 and cell[0] == cell[-1] and cell[0] in "\"'":
        cell = cell[1:-1].replace('""', '"').strip()
    return cell[1:] if cell.startswith("'") and cell[1:].startswith(_FORMULA_STARTS) else cell


def _name_and_unit(cell: str) -> tuple[str, str]:
    if (found := _BRACKETED.fullmatch(cell)) and ("[" in cell or _is_unit(found[2])):
        return found[1], found[2]
    # V alone, or after a name, is more often a lead than volts.
    if (found := _SUFFIXED.fullmatch(cell)) and _is_unit(found[2]) and found[2] not in "Vvg%":
        word = found[2].lower()
        return cell if word in ("raw", "adc", "count") else found[1], found[2] * (word != "raw")
    return cell, cell if _is_voltage(cell) and cell not in "Vv" else ""


def name_columns(columns: list[Column], preamble: list[str], delimiter: bytes) -> None:
    """From the header, and a row of units under it."""
    count = len(columns)
    rows = [
        _words_as_cells(line, count)
        if delimiter == SPACES
        else [cell.decode() for cell in cells_of(line.encode(), delimiter)]
        for line in preamble
    ]
    rows = [[_clean(cell) for cell in row] for row in rows]
    # Empty rows and rulers say nothing.
    rows = [row for row in rows if re.search(r"\w|%", "".join(row)) and row[0][:3] != "```"]
    if rows:
        rows[-1][0] = rows[-1][0].lstrip("#/% ")
    units: list[str] = []
    if len(rows) > 1 and len(rows[-2]) >= count and _is_row_of_units(rows[-1]):
        units = [cell.strip("[]()") if cell.strip("-") else "" for cell in rows.pop()]
    header = _listed_columns(preamble) or _header(rows, columns)
    blanks = [""] * count
    for column, cell, stated in zip(columns, header + blanks, units + blanks, strict=False):
        name, unit = _name_and_unit(cell)
        column.set_name(name, _symbol(stated or unit))


def _words_as_cells(line: str, count: int) -> list[str]:
    """Spaces part a title's words too. They are names if there is one for each column, of which
    R and pandas leave out the first, and none is a number or a key. Otherwise it is one cell.
    """
    fewest = count - line.startswith(('"', "  "))
    line = line.strip().lstrip("#/% ")
    for pattern in (r"\s{2,}|\t", r"(?<![\])])\s+(?![\[(])|(?<=[\])])\s+"):
        cells = re.split(pattern, line)
        # A column of notes may be empty in most rows.
        cells = cells[:count] if all(map(is_named_as_codes, cells[count:])) else cells
        is_title = any(re.fullmatch(r"[-\d.,]+|.*[:=]", cell) for cell in cells)
        if fewest <= len(cells) <= count and not is_title:
            return cells
    return [line]


def _is_row_of_units(row: list[str]) -> bool:
    cells = [cell.strip("[]()-") for cell in row]
    return (
        all(cell[:1] in "[(" for cell in row)
        or 2 * sum(map(_is_unit, cells)) > sum(map(bool, cells))
        or {*cells} <= {"", "unit", "units"}
    )


def _header(rows: list[list[str]], columns: list[Column]) -> list[str]:
    """The last row above the data, if it names the columns."""
    count, header = len(columns), rows[-1] if rows else []
    while header and not header[-1]:
        header = header[:-1]
    if not header or _is_setting(header, columns):
        return []
    # R leaves out the name of its column of row names.
    lacks_one = len(rows) == 1 and len(rows[0]) == count - 1 > 1 and any(columns[-1].cells)
    if lacks_one and header[0] and not TIME_NAME.search(header[0]):
        return ["", *header]
    # A title has fewer cells than there are columns, or only fills its first.
    filled = sum(any(column.cells) for column in columns)
    is_wide = len(rows[-1]) >= filled and (len(header) > 1 or len(rows) == 1)
    return header if is_wide or filled == 1 else []


def _is_setting(row: list[str], columns: list[Column]) -> bool:
    """Whether it is a key and its values, such as `Unit,µV` or `Range= 2 mV`, and no header."""
    key = re.sub(r"[\[(].*[\])]", "", row[0])
    if sum(any(column.cells) for column in columns) == 1 and not row[0].startswith(","):
        is_pair = len(columns) == 1 and _FIELD_BREAK.search(key.rstrip(":"))
        if is_pair or (len(row) == 2 and _is_unit(row[1])):
            return True
    has_key = _SETTING.search(key) and not any(map(_SETTING.search, row[1:]))
    return bool(has_key or _UNITS_KEY.fullmatch(key))


def _listed_columns(preamble: list[str]) -> list[str]:
    """OpenSignals lists them in a comment of JSON."""
    found = re.search(r'"columns?":\s*\[([^\]]*)\]', "\n".join(preamble))
    return re.findall(r'"([^"]*)"', found[1]) if found else []


def apply_settings(columns: list[Column], preamble: list[str]) -> None:
    """Takes names and units that the header lacks from lines of their own.

    Such a line is known by its values, so its key may be in any language: `Enhet,µV` gives a unit,
    and the line before it a name if that is a lead's.
    """
    signals = [column for column in columns if column.role is ColumnRole.SIGNAL]
    settings: dict[str, list[str]] = {}
    lone = []
    for line in preamble:
        fields = (each.strip(" \"'") for each in _FIELD_BREAK.split(line.strip().lstrip("#/%- ")))
        key, *values = [each for each in fields if each] or [""]
        if values:
            # A key that comes again is about the next signal.
            settings.setdefault(key, []).extend(values)
        elif not _NUMBERED.fullmatch(key):
            lone.append(key)
    # Each channel's name may have a line, and its unit the next.
    last = lone[-2 * len(signals) :]
    if any(map(_is_voltage, last[1::2])) and not any(map(_is_unit, last[::2])):
        settings |= {"channels": last[::2], "units": last[1::2]}
    elif last:
        settings[""] = last[-1:]
    # A line has a value for each signal, for each column but the times, or for every column.
    untimed = [c for c in columns if c.role is not ColumnRole.TIME and any(c.cells)]
    groups = [signals, untimed, columns]
    # From the last line up, since the one nearest to the rows is the most likely to be about them.
    units_follow = False
    for key, values in reversed(settings.items()):
        group = next((each for each in groups if len(each) == len(values)), [])
        units = [] if _NAMES_KEY.fullmatch(key) else _units_in(key, values, group)
        if units:
            for column, unit in zip(group or signals, units * len(signals), strict=False):
                column.set_name(column.name, column.units or unit)
            if len(signals) == 1 and not signals[0].name and LEAD_NAME.search(key):
                signals[0].set_name(key, signals[0].units)
        elif _NAMES_KEY.fullmatch(key) or (units_follow and any(map(_ENDS_IN_LEAD.search, values))):
            for column, value in zip(group, values, strict=False):
                if _NUMBERED.fullmatch(column.name) and not value.isdigit():
                    name, unit = _name_and_unit(value)
                    column.set_name(name, column.units or _symbol(unit))
        units_follow = bool(units)


def _units_in(key: str, values: list[str], group: list[Column]) -> list[str]:
    """A unit for each column of the group, or one for all signals, if the line gives them."""
    if not (group or len(values) == 1):
        return []
    if any(map(_is_voltage, values)) or (_UNITS_KEY.fullmatch(key) and any(map(_is_unit, values))):
        return [_symbol(value) if value.strip("*-") else "" for value in values]
    # `2.000 mV` may be a range, a step or an offset. Only a range holds the column's values.
    ranges = [found for value in values if (found := _RANGE.fullmatch(value))]
    if len(ranges) == len(group) and any(_is_voltage(found[2]) for found in ranges):
        peaks = [np.abs(column.numbers).max(initial=0) for column in group]
        if all(0 < peak <= float(found[1]) for peak, found in zip(peaks, ranges, strict=True)):
            return [_symbol(found[2]) for found in ranges]
    return []


def settle_units(signals: list[Column], given: str | None, warnings: list[str]) -> None:
    """`given` is obeyed wherever the file states no unit, or one that is none."""
    for column in signals:
        if column.units and not (_is_unit(column.units) or _UNIT_SHAPE.fullmatch(column.units)):
            remedy = f"--units {given} is used" if given else "--units gives the true one"
            warnings.append(f"{column.units[:40]!r} seems to be no unit; {remedy}")
            column.units = given or column.units
        column.units = column.units or given or ""
    if given and all(_symbol(given) != each.units != given for each in signals):
        warnings.append(f"the file says {signals[0].units}, so --units {given} is not used")
