"""A table's sampling rate: what its preamble states, checked against its times and the user."""

import math
import re
from typing import NamedTuple

from ecgz.core.errors import InputError
from ecgz.formats.base import ReadOptions
from ecgz.formats.csv.clocks import seconds_in
from ecgz.formats.csv.columns import Column
from ecgz.formats.csv.dialect import Dialect
from ecgz.formats.csv.timing import Pace

# The rates, in Hz, at which a waveform is plausibly sampled. Slower rows are beats or trends.
SLOWEST_WAVEFORM, _FASTEST_WAVEFORM = 10, 99_999
# A stated rate is used, with a warning, while the times run within this share of it. Past that, one
# of the two is wrong.
_MOST_DRIFT = 0.1
# Mains and an ECG's filters reach this far, so a frequency under an unknown key must lie above.
_HIGHEST_FILTER = 150

# A number with its unit, which may come before it, as in `rate (kHz): 2`.
_QUANTITY = re.compile(
    r"[\s_]{0,8}+(?:(?P<before>[\[(]\w+[\])]|k?hz))?[\s\"':=,;|：]{0,80}+(?<![\d.])"
    r"(?P<number>\d{1,3}[\s']\d{3}(?=\s*hz)|\d{1,9}(?:[.,]\d{1,20}){0,2}(?:e[-+]?\d+)?)"
    r"\s*(?P<unit>[^\W\d]*)(?P<per>(?:/| per )s\w*)?"
)
_RATE_KEY = re.compile(
    r"(?:sampl\w*[\s_-]*(?:rate|freq[^\W\d_]*)|\bfs|\bsrate|(?:mess|abtast)(?:rate|frequenz)"
    r"|échantillonnage|muestreo|campionamento|amostragem|дискретизации|采样率)$"
)
_PERIOD_KEY = re.compile(r"(?:sampl\w*[\s_-]*(?:interval|period)|^\W*(?:interval|delta.?[tx]|dt))$")
_HERTZ = re.compile(r"k?hz|hertz|herz|hercios?|гц|герц|ヘルツ|赫兹?|赫茲|헤르츠")
_FILTER = re.compile(r"filt|pass|notch|mains|line|band|cut|[lh]pf|фильтр")
_LONGEST_KEY = 80


class Statement(NamedTuple):
    """One reading of a line that gives a rate."""

    fs: float
    line: str
    is_guess: bool = False  # the line gives a frequency, but does not say of what


def is_plausible(fs: float) -> bool:
    return SLOWEST_WAVEFORM <= fs <= _FASTEST_WAVEFORM


def stated_rates(preamble: list[str], dialect: Dialect) -> list[Statement]:
    """Every reading of every line that gives a rate or a period."""
    stated = []
    for line in map(str.lower, preamble):
        for found in _QUANTITY.finditer(line):
            key = line[max(found.start() - _LONGEST_KEY, 0) : found.start()]
            unit = (found["before"] or found["unit"]).strip("[]()")
            values = _readings(found["number"], bool(found["unit"]), dialect)
            rates = [value * 1000 if unit == "khz" else value for value in values]
            if (_PERIOD_KEY.search(key) or found["per"]) and (seconds := seconds_in(unit)):
                # A period is rounded when it is written, so its rate is good to six digits at best.
                stated += [Statement(float(f"{1 / seconds / v:.6g}"), line) for v in values[:1]]
            elif _RATE_KEY.search(key) or unit == "sps" or (unit == "samples" and found["per"]):
                stated += [Statement(fs, line) for fs in rates]
            elif _HERTZ.fullmatch(unit) and not _FILTER.search(line):
                # Where no key is known, as in another language, a line is known by its unit.
                rates = [fs for fs in rates if fs > _HIGHEST_FILTER or unit == "hertz"]
                stated += [Statement(fs, line, is_guess=True) for fs in rates]
    return [each for each in stated if not each.is_guess] or stated


def _readings(number: str, has_unit: bool, dialect: Dialect) -> list[float]:
    """With its last mark as the decimal one, and then as one between thousands."""
    number = re.sub(r"[\s']", "", number)
    if dialect.delimiter == b"," and not has_unit:
        number = number.partition(",")[0]  # the rest is the next cell
    whole, mark, decimals = number.replace(",", ".").rpartition(".")
    values = [float(whole.replace(".", "") + mark + decimals)]
    is_decimal = ("," if dialect.decimal_comma else ".") in number and is_plausible(values[0])
    if re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", number) and not is_decimal:
        values.append(float(whole + decimals))
    return [value for value in values if 0 < value < math.inf]


def choose_rate(
    stated: list[Statement],
    measured: Pace | None,
    options: ReadOptions,
    signals: list[Column],
    unread: str,
    warnings: list[str],
) -> tuple[float, str]:
    """The rate, and where it came from. `unread` says so if a time column shows none."""
    given, names = options.fs, [each.name for each in signals]
    doubtful = [each.fs for each in stated] + ([measured.fs] if measured else [])
    # Where the user has named the signals, the file is believed even if its rate is no waveform's.
    if given or options.signals is None or any(map(is_plausible, doubtful)):
        stated = [each for each in stated if is_plausible(each.fs)]
        measured = measured if measured and is_plausible(measured.fs) else None
    # The times say which statement is meant, or else the line that names the signals does.
    agreed = [each for each in stated if measured and measured.agrees_with(each.fs)]
    stated = [each for each in stated if not (each.is_guess and (given or measured))]
    named = [each for each in stated if all(_mentions(each.line, name) for name in names)]
    rates = {each.fs: "its header" for each in agreed or named or stated}
    drifts = measured and len(rates) == 1 and measured.agrees_with(min(rates), _MOST_DRIFT)
    if measured and not (agreed or drifts):
        rates[measured.fs] = "its times"

    is_sure = len(rates) == 1 and not (measured and (measured.is_uneven or (stated and not agreed)))
    if given and not is_sure:
        rates = {float(given): "--fs"}
    elif given and measured and not stated and measured.agrees_with(given, measured.uncertainty):
        # Rounded times fix a rate only roughly, and the user may know it better.
        rates = rates if given == measured.fs else {float(given): "--fs"}
    if len(rates) != 1:
        listed = " or ".join(f"{fs:g}" for fs in [*rates][:4] or doubtful[:1])
        if not listed:
            why = unread or "the file does not say its sampling rate"
            raise InputError(f"{why}; give it with --fs")
        says = "can be" if rates else "is no waveform's, at"
        raise InputError(f"the file's sampling rate {says} {listed} Hz; give it with --fs")
    ((fs, origin),) = rates.items()
    outcome = "--fs is obeyed" if given else f"it is read at {fs:g} Hz unless --fs is given"
    if given and not math.isclose(given, fs, rel_tol=1e-6):
        warnings.append(f"the file says {fs:g} Hz, so --fs {given:g} is not used")
    elif measured and measured.is_uneven:
        warnings.append(f"its times are uneven, and make about {measured.fs:g} Hz; {outcome}")
    elif measured and not measured.agrees_with(fs):
        warnings.append(f"its times run at {measured.fs:g} Hz; {outcome}")
    return fs, origin


def _mentions(line: str, name: str) -> bool:
    return bool(name and re.search(rf"(?<![^\W_]){re.escape(name)}(?![^\W_])", line, re.IGNORECASE))
