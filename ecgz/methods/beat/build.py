"""Quantises a fit at given steps, into a model."""

from typing import NamedTuple

import numpy as np

from ecgz.core.arrays import Floats, Integers
from ecgz.core.record import Samples
from ecgz.dsp import wavelet
from ecgz.methods.beat._analysis import project_residual
from ecgz.methods.beat._quantise import quantise
from ecgz.methods.beat.components import Steps
from ecgz.methods.beat.fit import Fit
from ecgz.methods.beat.model import (
    FRACTION_BITS,
    UNIT,
    ClassModel,
    Mixing,
    Model,
    Phases,
    Tone,
)
from ecgz.methods.beat.quantiser import BIT_PRICE, savings_of, transformed, try_coding
from ecgz.methods.beat.render import add_beats_and_tones, expand, residual_steps, unit_weights
from ecgz.methods.beat.templates import ClassFit

# A weight's bit is priced higher, since the residual can still take up what the weight misses.
_WEIGHT_PRICE = 1.1
# The share of a quantised atom's cost that counts against it. Refitting makes up for the rest.
_ATOM_COST = 0.7
_RIDGE = 1e-4  # keeps the fit of the templates stable where two rows of weights are alike
_SINGULAR = 1e-2  # a direction that rounding has made this weak is not projected on


class Built(NamedTuple):
    model: Model  # without corrections and patches
    components: Samples  # what a decoder makes of it, before mixing
    bits: float  # an estimate


class _Quantiser:
    """Quantises rows, and keeps count of their bits."""

    def __init__(self) -> None:
        self.bits = 0.0

    def rows(
        self,
        rows: np.ndarray,
        phases: Phases = None,
        price: float = 1.0,
        steps: Samples | None = None,
    ) -> Samples:
        """`rows` are overwritten by their coefficients. `steps` are as `residual_steps` gives."""
        values = rows.reshape(-1, rows.shape[-1])
        wavelet.analyse(values)
        if steps is not None:
            values *= np.divide(1 << FRACTION_BITS, steps, dtype=np.float32)
        quantised, bits = quantise(values, BIT_PRICE * price, phases)
        self.bits += float(bits.sum())
        return quantised.reshape(rows.shape)

    def beat_class(self, fit: ClassFit, projection: Floats, phases: Phases) -> ClassModel | None:
        count, leads, span = fit.beats.shape
        weights = np.empty((0, count), np.int32)
        if len(fit.weights):
            weights = self._weights_that_pay(fit, projection, phases)
        # The templates are fitted to the weights as the decoder will have them.
        known = unit_weights(fit.beat_class, fit.timed, weights).astype(np.float32) / UNIT
        inverse = np.linalg.inv(known @ known.T + _RIDGE * np.eye(len(known))).astype(np.float32)
        fitted = inverse @ (known @ fit.beats.reshape(count, -1))
        templates = self.rows(projection @ fitted.reshape(-1, leads, span), phases)
        return ClassModel(fit.timed, weights, templates) if templates.any() else None

    def _weights_that_pay(self, fit: ClassFit, projection: Floats, phases: Phases) -> Samples:
        """The quantised weights of the atoms that save more than their templates cost."""
        atoms = projection @ fit.atoms
        powers = (atoms**2).sum(axis=(1, 2))
        values = transformed(fit.weights * np.sqrt(powers)[:, None])
        weights, bits = quantise(values, BIT_PRICE * _WEIGHT_PRICE)
        atom_costs = powers - try_coding(atoms, phases)[1].sum(axis=1)
        pays = savings_of(values, weights, bits) > _ATOM_COST * atom_costs
        self.bits += float(bits[pays].sum())
        return weights[pays]


def _projected(projection: Floats, rows: Floats) -> Floats:
    return (projection @ rows.reshape(len(rows), -1)).reshape(-1, *rows.shape[1:])


def build(
    fit: Fit,
    offsets: Integers,
    lead_steps: Steps,
    mixing: Mixing,
    refinements: Integers | None,
    price: float,
) -> Built:
    """Beats and tones come first, so that the residual takes up their quantisation error too.

    `price` scales what a bit of the residual is worth.
    """
    matrix: np.ndarray = mixing.matrix / UNIT
    if lead_steps.to_leads is not None:
        matrix = np.linalg.solve(lead_steps.to_leads, matrix)
    projection = (np.linalg.pinv(matrix, _SINGULAR) @ lead_steps.from_fit).astype(np.float32)
    quantiser = _Quantiser()
    phases = fit.layout.template_phases if fit.layout else None
    classes = [quantiser.beat_class(each, projection, phases) for each in fit.classes]
    tones = [
        Tone(frequency, quantiser.rows(_projected(projection, envelopes)))
        for frequency, envelopes in fit.tones
    ]
    tones = [tone for tone in tones if tone.envelopes.any()]
    layout = fit.layout if any(classes) else None
    components = np.zeros((len(projection), fit.signal.shape[1]), np.int32)
    model = Model(offsets, lead_steps.logs, mixing, layout, classes, tones, components, refinements)
    add_beats_and_tones(components, model)
    residual = project_residual(fit.signal, projection, components)
    steps = residual_steps(refinements, fit.shape)
    model.residual = quantiser.rows(residual, model.phases, price, steps)
    components += expand(model.residual, steps)
    return Built(model, components, quantiser.bits)
