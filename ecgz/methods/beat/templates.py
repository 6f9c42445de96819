"""Fits the templates of one class of beats: its mean, what follows the timings, and its atoms.

Signals are in quantiser steps.
"""

from functools import lru_cache

import numpy as np

from ecgz.core.arrays import Floats
from ecgz.methods.beat._analysis import costs_after_atoms, gather_beats, subtract_beats
from ecgz.methods.beat._synthesis import FULL_TAPER
from ecgz.methods.beat.model import TIMINGS, BeatClass, Phases
from ecgz.methods.beat.quantiser import CODED_ERROR, transformed, try_coding

# Where few beats reach, the mean is drawn towards 0 as if this share of them were 0 there.
_MEAN_SHRINKAGE = 0.02

# Timings get templates in a class of this size, if those save enough squared error to pay for
# their share of the decoder's time and of the fit's freedom.
_FEWEST_FOR_TIMINGS = 30
_TIMING_SAVING_A_BEAT = 0.1
_TIMING_SAVING = 20
_SAME_TIMINGS = 0.95  # at this correlation, as in bigeminy, one template serves for both

# More atoms fit better, but each costs time in every round.
_MOST_ATOMS = 16
_BEATS_AN_ATOM = 20
_NEW_ATOMS = 6  # tried in each round
# An atom stays in the fit with this share of the power that would make it worth coding, since the
# step is still moving. Which atoms are coded is settled once it is known.
_WEAKEST = 0.8
_ATOM_COEFFICIENTS = 30  # about how many an atom's own template needs, beside a weight a beat

# For judging atoms against the wavelet coder:
_UNCODED_POWER = 0.3  # below this power it leaves coefficients as error
_TRIAL_BEATS = 60  # that are enough to judge on
_SPARE_ATOMS = 2  # kept beyond those that pay, since later rounds improve them


@lru_cache(maxsize=8)
def _random_rows(length: int) -> Floats:
    return np.random.default_rng(0).standard_normal((_MOST_ATOMS, length), np.float32)


def _orthonormal(rows: Floats) -> Floats:
    """Rows that span the same space, less any direction that they barely have. Quicker than QR."""
    precise = rows.astype(np.float64)
    powers, rotation = np.linalg.eigh(precise @ precise.T)
    scales = np.where(powers > 1e-12 * powers[-1], np.maximum(powers, 1e-60) ** -0.5, 0)
    return ((rotation * scales).T @ precise).astype(np.float32)


class ClassFit:
    """`beats` are the model's between rounds, and what it should come close to during one."""

    def __init__(self, beat_class: BeatClass, leads: int, phases: Phases) -> None:
        count, span = beat_class.tapers.shape
        self.beat_class = beat_class
        self.beats = np.zeros((count, leads, span), np.float32)
        self.timed: tuple[bool, ...] = (False,) * TIMINGS
        self.weights = np.empty((0, count), np.float32)  # of the atoms; each row has norm 1
        self.templates = np.empty((0, leads, span), np.float32)  # mean, timed, then atoms
        self._tapers = beat_class.tapers * np.float32(1 / FULL_TAPER)
        self._phases = phases
        self._known = {self.timed: np.full((1, count), count**-0.5, np.float32)}
        self._basis = self._known_weights((count >= _FEWEST_FOR_TIMINGS,) * TIMINGS)

    @property
    def atoms(self) -> Floats:
        return self.templates[len(self.templates) - len(self.weights) :]

    @property
    def may_have_atoms(self) -> bool:
        return len(self.beats) >= _BEATS_AN_ATOM

    def subtract_from(self, signal: Floats) -> None:
        subtract_beats(signal, self.beats, self.beat_class.starts, self._tapers)

    def absorb(self, signal: Floats) -> None:
        """Adds what the model has left unexplained to the beats."""
        gather_beats(self.beats, signal, self.beat_class.starts, self._tapers)

    def rescale(self, scales: Floats) -> None:
        self.beats *= scales[:, None]
        self.templates *= scales[:, None]

    def fit_mean(self) -> None:
        coverage = self._tapers.sum(axis=0) + np.float32(_MEAN_SHRINKAGE * len(self.beats))
        self.beats[:] = self.beats.sum(axis=0) / coverage

    def fit_atoms(self, against_wavelets: bool, keep_beats: bool) -> None:
        """Fits every template, and replaces the beats by their model unless `keep_beats`.

        `against_wavelets` drops atoms for what the residual's coder would code as cheaply.
        """
        count, leads, span = self.beats.shape
        beats = self.beats.reshape(count, -1)
        # One pass over the beats serves the mean, both timings, and the first guess at the atoms.
        guesses = self._guess_weights()
        products = np.concatenate([self._basis, guesses]) @ beats
        of_basis = products[: len(self._basis)]
        if not self.templates.size or against_wavelets:
            self._choose_timings(of_basis)
        known = self._known_weights(self.timed)
        of_known = known @ self._basis.T @ of_basis
        weights, atoms = guesses, products[len(self._basis) :]
        if len(guesses):
            atoms = atoms - guesses @ known.T @ of_known
            weights, atoms = self._principal_components(beats, known, atoms)
        if against_wavelets and len(weights):
            kept = self._count_that_pays(beats, known, of_known, weights, atoms) + _SPARE_ATOMS
            weights, atoms = weights[:kept], atoms[:kept]
        templates = np.concatenate([of_known, atoms])
        self.weights, self.templates = weights, templates.reshape(-1, leads, span)
        if not keep_beats:
            np.matmul(np.concatenate([known, weights]).T, templates, out=beats)

    def _known_weights(self, timed: tuple[bool, ...]) -> Floats:
        """Orthonormal rows for the mean and the timings, whose weights cost no bits."""
        if timed not in self._known:
            ones = np.ones((1, len(self.beats)))
            rows = np.concatenate([ones, self.beat_class.timings[list(timed)]])
            self._known[timed] = np.ascontiguousarray(np.linalg.qr(rows.T)[0].T, np.float32)
        return self._known[timed]

    def _choose_timings(self, of_basis: Floats) -> None:
        count = len(self.beats)
        if count < _FEWEST_FOR_TIMINGS or not (timings := self.beat_class.timings).std(1).all():
            return
        worthwhile = _TIMING_SAVING_A_BEAT * count + _TIMING_SAVING
        before, after = (self._template_savings(of_basis[1:]) > worthwhile).tolist()
        if before and after and abs(np.corrcoef(timings).flat[1]) > _SAME_TIMINGS:
            after = False
        self.timed = before, after

    def _template_savings(self, templates: Floats) -> np.ndarray:
        by_lead = templates.reshape(-1, *self.beats.shape[1:])
        return try_coding(by_lead, self._phases)[1].sum(axis=1)

    def _guess_weights(self) -> Floats:
        """The last round's, and random ones for some new atoms."""
        count = len(self.beats)
        most = min(_MOST_ATOMS, count // _BEATS_AN_ATOM, len(self.weights) + _NEW_ATOMS)
        kept = self.weights[:most]
        return np.concatenate([kept, _random_rows(count)[len(kept) : most]]) if most else kept

    def _principal_components(
        self, beats: Floats, known: Floats, atoms: Floats
    ) -> tuple[Floats, Floats]:
        """One subspace iteration from a guess at the atoms: weights of norm 1, and their atoms.

        Each pass over the beats is slow, and the next round goes on from where this one ends.
        """
        weights = (beats @ _orthonormal(atoms).T).T
        weights = _orthonormal(weights - weights @ known.T @ known)
        atoms = weights @ beats
        powers, rotation = np.linalg.eigh((atoms @ atoms.T).astype(np.float64))
        weakest = _WEAKEST * CODED_ERROR * (len(beats) + _ATOM_COEFFICIENTS)
        strongest_first = rotation[:, powers > weakest].T[::-1].astype(np.float32)
        return strongest_first @ weights, strongest_first @ atoms

    def _count_that_pays(
        self, beats: Floats, known: Floats, of_known: Floats, weights: Floats, atoms: Floats
    ) -> int:
        """How many atoms give the least error + price × bits, with the residual's counted in."""

        def coefficients(rows: Floats) -> Floats:
            return transformed(rows.reshape(-1, self.beats.shape[2])).reshape(len(rows), -1)

        powers = (atoms**2).sum(axis=1)
        savings = try_coding(weights * np.sqrt(powers)[:, None])[1]
        savings += self._template_savings(atoms)
        atom_costs = np.cumsum(np.minimum(2 * powers - savings, powers))
        some = slice(None, None, len(beats) // _TRIAL_BEATS + 1)
        varying = coefficients(beats[some] - known[:, some].T @ of_known)
        residual_costs = costs_after_atoms(
            varying, weights[:, some].copy(), coefficients(atoms), _UNCODED_POWER
        )
        return int((residual_costs * len(beats) / len(varying) + np.r_[0, atom_costs]).argmin())
