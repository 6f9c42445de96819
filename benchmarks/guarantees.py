"""The guarantees, checked as they are worded. It shares no code with the package.

Signals are one lead's whole record, in any one unit, with NaN where a sample is missing.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.ndimage import maximum_filter1d


def window_loads(
    original: np.ndarray, decoded: np.ndarray, fs: float, permitted: Callable[[np.ndarray], float]
) -> np.ndarray:
    """Each window's RMS error, over 1.5 times what `permitted` gives for its original samples."""
    loads = []
    for second in range(math.floor(len(original) / fs) - 9):
        window = slice(math.ceil(second * fs), math.ceil((second + 10) * fs))
        before, after = original[window], decoded[window]
        before, after = before[~np.isnan(before)], after[~np.isnan(before)]
        rms = math.sqrt(np.mean((before - after) ** 2.0)) if len(before) else 0.0
        loads.append(rms / (1.5 * permitted(before)) if rms else 0.0)
    return np.array(loads)


def bumps(signal: np.ndarray, width: int, lag: int) -> np.ndarray:
    """2 × width times each bump, which for whole samples is exact. NaN where one is missing."""
    sums = np.convolve(signal, np.ones(width), "valid")
    return 2 * sums[lag:-lag] - sums[: -2 * lag] - sums[2 * lag :]


def _unmatched(
    pair: tuple[np.ndarray, np.ndarray],
    width: int,
    lag: int,
    reach: int,
    limits: tuple[float, float],
) -> np.ndarray:
    """Where the original or the decoded signal has a bump over its limit that the other lacks."""
    if len(pair[0]) < width + 2 * lag:
        return np.empty(0, int)
    both = bumps(pair[0], width, lag), bumps(pair[1], width, lag)
    broken = np.zeros(len(both[0]), bool)
    for (one, other), limit in zip((both, both[::-1]), limits, strict=True):
        for sign in (1, -1):
            nearby = maximum_filter1d(np.nan_to_num(sign * other), 2 * reach + 1, mode="constant")
            broken |= (sign * one > 2 * width * limit) & (nearby < sign * one / 2)
    return np.flatnonzero(broken) + lag + width // 2


def broken_waves(original: np.ndarray, decoded: np.ndarray, fs: float, limit: float) -> np.ndarray:
    """The samples at which either signal has a bump over the limit that the other lacks."""
    width, lag, reach = max(round(0.04 * fs), 1), max(round(0.06 * fs), 1), int(0.02 * fs + 1e-9)
    return _unmatched((original, decoded), width, lag, reach, (limit, limit))


def broken_spikes(original: np.ndarray, decoded: np.ndarray, fs: float, limit: float) -> np.ndarray:
    """The samples at which a spike over the limit appeared, or one of three times that vanished."""
    lag, reach = max(round(0.008 * fs), 1), max(int(0.008 * fs + 1e-9), 1)
    return _unmatched((original, decoded), 1, lag, reach, (3 * limit, limit))


def worst_mean(original: np.ndarray, decoded: np.ndarray, fs: float) -> float:
    """The largest error of a mean over 40 ms."""
    width = min(max(round(0.04 * fs), 1), len(original))
    sums = np.convolve(decoded - original, np.ones(width), "valid")
    return float(np.abs(np.nan_to_num(sums)).max()) / width


def moved_flats(original: np.ndarray, decoded: np.ndarray, fs: float) -> int:
    """How many stretches of one value, of half a second or more, have not come back exactly."""
    edges = np.r_[0, np.flatnonzero(original[1:] != original[:-1]) + 1, len(original)]
    long = np.flatnonzero(np.diff(edges) >= max(fs / 2, 2))
    return sum((decoded[edges[n] : edges[n + 1]] != original[edges[n]]).any() for n in long)


def derived_leads(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """III, aVR, aVL and aVF, from I and II."""
    return np.array([second - first, -(first + second) / 2, first - second / 2, second - first / 2])


def limb_disagreement(original: np.ndarray, decoded: np.ndarray) -> float:
    """By how much any derived lead follows I and II less closely than it did, at any sample.

    Both start with the six limb leads, in the standard order and in one unit.
    """
    before, after = (np.abs(each[2:6] - derived_leads(*each[:2])) for each in (original, decoded))
    return float(np.nan_to_num(after - before).max())


def broken_guarantees(
    original: np.ndarray,
    decoded: np.ndarray,
    fs: float,
    limit: float,
    permitted: Callable[[np.ndarray], float],
    in_window: Callable[[np.ndarray], float],
    peak: float = math.inf,
) -> list[str]:
    """Those of one lead. The two functions give the RMS error for a record and for a window."""
    present = ~np.isnan(original)
    if (present == np.isnan(decoded)).any():
        return ["gap"]
    if not present.any():
        return []
    errors, rms = np.abs(decoded - original)[present], permitted(original[present])
    faults = {
        "target": math.sqrt(np.mean(errors**2)) > rms,
        "sample": errors.max() > min(10 * rms, peak),
        "mean": worst_mean(original, decoded, fs) > 4 * rms,
        "window": window_loads(original, decoded, fs, in_window).max(initial=0) > 1,
        "wave": len(broken_waves(original, decoded, fs, limit)),
        "spike": len(broken_spikes(original, decoded, fs, limit)),
        "flat": moved_flats(original, decoded, fs),
    }
    return [name for name, is_broken in faults.items() if is_broken]
