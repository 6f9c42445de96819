"""What the formats have in common in naming leads, scaling samples and writing times."""

import math
import re
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta, timezone, tzinfo

import numpy as np

from ecgz.core.errors import InputError
from ecgz.core.record import HIGHEST, MISSING, Channel, Samples, unit_symbol, volts_in

# Such as "Lead I (Einthoven)", "MDC_ECG_LEAD_AVR" and "v4r".
_LEAD_NAME = re.compile(
    r"(?:MDC_ECG_LEAD_|Lead[ _]?)?(I{1,3}|AV[RLF]|V[1-9]R?|[XYZ])(?: \(.*\))?", re.IGNORECASE
)
_TIMESTAMP = re.compile(
    r"(\d{4})(\d\d)(\d\d)(\d\d)?(\d\d)?(\d\d)?(\.\d+)?(?:([-+])(\d\d)(\d\d)?|(Z))?"
)
_DATE = re.compile(r"\d{8}(?!\d)")


def standard_lead_name(text: str) -> str | None:
    """As cardiologists write it, such as aVR; None if the text names no standard lead."""
    found = _LEAD_NAME.fullmatch(text.strip())
    return found[1].upper().replace("AV", "aV") if found else None


def lead_name(text: str, number: int) -> str:
    """`number` counts from 1, and names a lead that the file does not."""
    return standard_lead_name(text) or text.strip() or f"lead {number}"


def scaled_channel(
    name: str, step: float, unit: str, extremes: tuple[int, int], origin: float = 0.0
) -> Channel:
    """A channel whose value is origin + step * sample, in that unit. Voltages become uV."""
    if not step or not math.isfinite(step) or not math.isfinite(origin):
        raise InputError(f"lead {name} has an impossible scale of {step:g}")
    unit = unit_symbol(re.sub("(?i)perlsb$", "", unit))
    baseline = -origin / step if origin else 0.0
    if (volts := volts_in(unit)) is not None:
        # Rounded, so that 0.00122 mV is 1.22 uV and not 1.2199999999999998.
        step, unit = float(f"{step * volts * 1e6:.14g}"), "uV"
    low, high = max(extremes[0], MISSING + 1), min(extremes[1], HIGHEST)
    gain = 1 / step if step else math.inf
    return Channel(name, unit, gain, baseline, max((high - low).bit_length(), 1), low, high)


def type_extremes(sample_type: str) -> tuple[int, int]:
    extremes = np.iinfo(np.dtype(sample_type))
    return int(extremes.min), int(extremes.max)


def decimal_extremes(samples: Samples | None) -> tuple[int, int]:
    """Decimal text has no range of its own, but its readers often assume 16 bits."""
    low, high = type_extremes("<i2")
    if samples is not None and (samples.min() < low or samples.max() > high):
        return type_extremes("<i4")
    return low, high


def parse_number(text: str, what: str, default: float | None = None) -> float:
    """Takes a decimal comma too, which exports made under some locales have."""
    if not text and default is not None:
        return default
    try:
        value = float(text.replace(",", "."))
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise InputError(f"{what} is not a number: {text[:40]!r}" if text else f"{what} is missing")
    return value


def parse_timestamp(text: str, zone: tzinfo | None = None) -> datetime | None:
    """From YYYYMMDDHHMMSS.FFF+ZZZZ, which HL7 and DICOM may cut short after any field.

    `zone` is for a text that states none.
    """
    found = _TIMESTAMP.fullmatch(text.strip())
    if found is None:
        return None
    year, month, day, hour, minute, second = (int(each or 0) for each in found.groups()[:6])
    fraction, sign, zone_hours, zone_minutes, is_utc = found.groups()[6:]
    try:
        if sign:
            offset = timedelta(hours=int(zone_hours), minutes=int(zone_minutes or 0))
            zone = timezone(-offset if sign == "-" else offset)
        moment = datetime(year, month, day, hour, minute, second, tzinfo=UTC if is_utc else zone)
        return moment + timedelta(seconds=float(fraction or 0))
    except (ValueError, OverflowError):
        return None


def first_timestamp(texts: Iterable[str], zone: tzinfo | None = None) -> datetime | None:
    """The first that can be read. A date alone takes its time from a later one of the same day."""
    stamps = [(text, moment) for text in texts if (moment := parse_timestamp(text, zone))]
    if not stamps:
        return None
    first = stamps[0][1]
    timed = (moment for text, moment in stamps if not _DATE.match(text))
    return next((moment for moment in timed if moment.date() == first.date()), first)
