"""Chooses between the beat model and wavelets alone, for one group of leads."""

import math

import numpy as np

from ecgz.core.arrays import Doubles, Floats, Integers
from ecgz.methods.base import Leads
from ecgz.methods.beat.bitstream import write_model
from ecgz.methods.beat.fit import beats_surely_pay, fit_beats, fit_wavelets_alone
from ecgz.methods.beat.plane import Plane
from ecgz.methods.beat.search import Search
from ecgz.methods.beat.size_search import within_size
from ecgz.methods.beat.trier import Trier

# Under a bound e on every sample, the best RMS error is about this share of e + 1/2.
_RMS_SHARE = 0.5
# Past this share of the wave limit, a larger RMS error costs more in patches than it saves.
_WAVE_LIMIT_SHARE = 0.8
_MEAN_LIMIT_SHARE = 0.5  # likewise, of the limit on a mean error
_WINDOW_SHARE = 0.9  # of the squared error that the usual window allows
_ROUNDING = 1 / 12  # the squared error that rounding to whole samples adds
_FINEST_ERROR = 0.02  # squared; aiming lower only makes the steps needlessly fine
# A search for a size starts from wavelets alone at a PRDN of 5%: this share of the power.
_FIRST_POWER_RATIO = 400
# The beat model depends on the error, and the error on the model, so it is fitted twice: for
# these shares of the squared error that the search before it reached.
_ERROR_GUESSES = (0.4, 1.0)
_LARGE_OFFSET = 1 / 4  # of a lead's range; smaller offsets cost less among the coefficients


def encode_within_allowances(leads: Leads, use_beats: bool = True) -> bytes | None:
    """None if the allowances are too fine for this method's arithmetic."""
    offsets, signal = _centred(leads)
    aims = _errors_to_aim_at(leads, signal)
    errors, shear = aims, 0.0
    if leads.limbs:
        errors, shear = _take_first_from_second(Plane(leads), signal, errors)
    fits = [fit_beats(leads, signal, errors)] if use_beats else []
    if not fits or (fits[0].layout and not beats_surely_pay(fits[0])):
        fits.append(fit_wavelets_alone(leads.shape, signal, errors))
    models = (Search(Trier(leads, fit, offsets, shear)).within_allowances(aims) for fit in fits)
    payloads = [write_model(model, leads.shape) for model in models if model]
    return min(payloads, key=len, default=None)


def _take_first_from_second(plane: Plane, signal: Floats, errors: Doubles) -> tuple[Doubles, float]:
    """Takes a multiple of lead I out of II, in place, so that the fit can treat the two rows'
    errors as independent. Returns the errors of the rows, and that multiple."""
    errors, correlation = plane.largest_within(errors)
    shear = correlation * math.sqrt(errors[plane.second] / errors[plane.first])
    signal[plane.second] -= np.float32(shear) * signal[plane.first]
    errors[plane.second] *= 1 - correlation**2
    return errors, shear


def _errors_to_aim_at(leads: Leads, signal: Floats) -> Doubles:
    """The mean squared error that quantising may cause in each lead, and in each derived one."""
    allowances, coded = leads.every_allowance, slice(len(signal))
    counts = np.full(len(allowances), leads.shape.length)
    if leads.present is not None:
        counts[coded] = leads.present.sum(axis=1)
    for number, derived in enumerate(leads.limbs.derived if leads.limbs else (), len(signal)):
        if derived.present is not None:
            counts[number] = derived.present.sum()
    errors = np.array([allowance.squared_error for allowance in allowances]) / counts
    peaks = np.array([allowance.max_error for allowance in allowances])
    errors = np.minimum(errors, (_RMS_SHARE * (peaks + 0.5)) ** 2)
    for row, allowance in enumerate(allowances):
        if allowance.waves:
            errors[row] = min(errors[row], (_WAVE_LIMIT_SHARE * allowance.waves.limit + 0.5) ** 2)
        if allowance.means:
            errors[row] = min(errors[row], (_MEAN_LIMIT_SHARE * allowance.means.limit) ** 2)
        if allowance.windows:
            errors[row] = min(errors[row], _WINDOW_SHARE * allowance.windows.usual_allowance)
    # No step, however coarse, causes much more error than the signal has power.
    powers = np.einsum("lt,lt->l", signal, signal) / counts[coded]
    errors[coded] = np.minimum(errors[coded], 2 * powers + 1)
    return np.maximum(errors - _ROUNDING, np.maximum(errors / 2, _FINEST_ERROR))


def encode_within_size(leads: Leads, most: int) -> bytes | None:
    """Aims at the same `prdn` on every lead. None if nothing is that small."""
    offsets, signal = _centred(leads)
    powers = signal.var(axis=1, dtype=np.float64) + 0.1
    fit = fit_wavelets_alone(leads.shape, signal, powers / _FIRST_POWER_RATIO)
    found = within_size(Trier(leads, fit, offsets), most)
    for guess in _ERROR_GUESSES:
        if found is None:
            break
        share = math.exp(np.log(found[1] / powers + 1e-9).mean()) * guess
        errors = np.maximum(powers * share / leads.shape.length, _FINEST_ERROR)
        better = within_size(Trier(leads, fit_beats(leads, signal, errors), offsets), most)
        if not better or (better[1] - found[1]) @ (1 / powers) > 0:
            break
        found = better
    return found[0] if found else None


def _centred(leads: Leads) -> tuple[Integers, Floats]:
    """Each lead's offset, and the leads without them."""
    means = leads.samples.mean(axis=1)
    swings = leads.samples.max(axis=1).astype(np.int64) - leads.samples.min(axis=1)
    if not (np.abs(means) > _LARGE_OFFSET * swings).any():
        return np.zeros(len(means), np.int64), leads.samples.astype(np.float32)
    offsets, signal = np.rint(means).astype(np.int64), np.empty(leads.samples.shape, np.float32)
    np.subtract(leads.samples, offsets[:, None], out=signal, casting="unsafe")
    return offsets, signal
