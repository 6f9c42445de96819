"""One channel's error measures, gathered a chunk at a time."""

import math

import numpy as np
import pywt
from numpy.typing import NDArray

from ecgz.core.arrays import Doubles, Integers
from ecgz.core.measures import ErrorSums
from ecgz.core.record import Channel, volts_in

# The length of the strip that a person reads at once.
WINDOW_SECONDS = 10
# The wavelet energy-based diagnostic distortion (WEDD) splits the signal this many times with the
# 9/7 wavelet, which gives one band more than that.
_WEDD_DEPTH = 5
_WEDD_WAVELET = "bior4.4"
# A window's energy is a difference of two large sums. Rounding it to this many decimals makes that
# of a flat window exactly zero.
_ENERGY_DECIMALS = 6


def in_microvolts(value: float | None, channel: Channel) -> float | None:
    volts = volts_in(channel.units)
    return None if value is None or volts is None else value * volts * 1e6 / abs(channel.gain)


def prd_of(squared_error: float, energy: float) -> float | None:
    """The percent root-mean-square difference, which a signal with no energy does not have."""
    return 100 * math.sqrt(squared_error / energy) if energy > 0 else None


def _sums_of(original: Doubles, decoded: Doubles) -> ErrorSums:
    errors, mean = original - decoded, float(original.mean())
    squared_error, spread = (float(np.einsum("i,i", x, x)) for x in (errors, original - mean))
    return ErrorSums(len(original), squared_error, float(np.abs(errors).max()), mean, spread)


class ChannelScore:
    """Takes samples in stored units, with NaN where either side has none."""

    def __init__(self, channel: Channel, fs: float) -> None:
        self._channel, self._rate = channel, fs * channel.samples_per_frame
        self._sums = ErrorSums()
        # The first row has each wavelet band's energy, and the second its squared error.
        self._bands = np.zeros((2, _WEDD_DEPTH + 1))
        # For each chunk, its first second and a column for each second. The rows are the count of
        # samples and the sums of their squared errors, of their values and of their squares.
        self._seconds: list[tuple[int, Doubles]] = []
        # Those values are taken from the first sample, so that a large offset costs no precision.
        self._origin: float | None = None
        self._position = 0

    def add(self, original: Doubles, decoded: Doubles) -> None:
        first, self._position = self._position, self._position + len(original)
        present = ~np.isnan(original)
        if not present.any():
            return
        self._sums += _sums_of(original[present], decoded[present])
        self._add_bands(original, decoded, present)
        self._add_seconds(first + np.flatnonzero(present), original[present], decoded[present])

    def _add_bands(self, original: Doubles, decoded: Doubles, present: NDArray[np.bool_]) -> None:
        original, decoded = (
            np.where(present, each - each[present].mean(), 0) for each in (original, decoded)
        )
        for row, signal in enumerate((original, original - decoded)):
            for band in range(_WEDD_DEPTH):
                signal, detail = pywt.dwt(signal, _WEDD_WAVELET, "periodization")
                self._bands[row, band] += np.einsum("i,i", detail, detail)
            self._bands[row, -1] += np.einsum("i,i", signal, signal)

    def _add_seconds(self, positions: Integers, original: Doubles, decoded: Doubles) -> None:
        if self._origin is None:
            self._origin = float(original[0])
        seconds = (positions / self._rate).astype(np.int64)
        values = original - self._origin
        weights = (None, (original - decoded) ** 2, values, values**2)
        sums = [np.bincount(seconds - seconds[0], each) for each in weights]
        self._seconds.append((int(seconds[0]), np.array(sums, np.float64)))

    def result(self) -> dict[str, float | None]:
        found = self._sums.measures(self._channel.baseline)
        prdn, (energies, errors) = found["prdn"], self._bands
        found["snr"] = -20 * math.log10(prdn / 100) if prdn else None
        # WEDD is the sum of each band's PRD, weighted by that band's share of the energy.
        found["wedd"] = (
            None if prdn is None else float(100 * np.sqrt(errors * energies).sum() / energies.sum())
        )
        for name in ("rms_error", "max_error"):
            found[f"{name}_uv"] = in_microvolts(found[name], self._channel)
        return found | self._worst_window()

    def _worst_window(self) -> dict[str, float | None]:
        """Of the windows that start on a whole second, the one with the most squared error."""
        if not self._seconds:
            return dict.fromkeys(("worst_start", "worst_rms_error", "worst_prdn"))
        table = np.zeros((4, math.ceil(self._position / self._rate) + 1))
        for first, sums in self._seconds:
            table[:, first : first + sums.shape[1]] += sums
        start = 0
        if table.shape[1] > WINDOW_SECONDS:
            counts, errors = (
                np.convolve(row[:-1], np.ones(WINDOW_SECONDS), "valid") for row in table[:2]
            )
            # A window inside a gap is never the worst, even where no window has any error.
            start = int(np.where(counts > 0, errors, -1).argmax())
        count, error, total, squares = table[:, start : start + WINDOW_SECONDS].sum(axis=1).tolist()
        return {
            "worst_start": float(start),
            "worst_rms_error": math.sqrt(error / count),
            "worst_prdn": prd_of(error, round(squares - total**2 / count, _ENERGY_DECIMALS)),
        }
