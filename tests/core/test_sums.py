"""The kernels' sums against Python's own arithmetic, which cannot overflow."""

from fractions import Fraction

import numpy as np
import pytest

from ecgz.core.limb_leads import LimbSum
from ecgz.core.measures import ErrorSums
from ecgz.core.record import HIGHEST, MISSING


@pytest.mark.parametrize("length", [1, 7, 511, 512, 513, 5000])
@pytest.mark.parametrize(("centre", "swing"), [(0, 300), (HIGHEST - 9, 9), (0, HIGHEST)])
@pytest.mark.parametrize("missing_share", [0, 0.3])
def test_error_sums_count_only_present_samples(length, centre, swing, missing_share):
    rng = np.random.default_rng(length)
    original, decoded = (centre + rng.integers(-swing, swing + 1, (2, length))).astype(np.int32)
    original[1:][rng.random(length - 1) < missing_share] = MISSING
    pairs = [
        (a, b) for a, b in zip(original.tolist(), decoded.tolist(), strict=True) if a != MISSING
    ]
    mean = Fraction(sum(a for a, _ in pairs), len(pairs))
    sums = ErrorSums.of(original, decoded)
    assert (sums.count, sums.max_error) == (len(pairs), max(abs(a - b) for a, b in pairs))
    assert sums.squared_error == pytest.approx(sum((a - b) ** 2 for a, b in pairs), rel=1e-12)
    assert sums.mean == pytest.approx(float(mean), rel=1e-12)
    assert sums.spread == pytest.approx(float(sum((a - mean) ** 2 for a, _ in pairs)), rel=1e-9)


@pytest.mark.parametrize("length", [0, 600])
def test_a_lead_with_no_samples_has_empty_sums(length):
    assert ErrorSums.of(np.full(length, MISSING, np.int32)) == ErrorSums()


@pytest.mark.parametrize("factors", [(-0.5, -0.5), (1, -0.5), (64, 64), (-64, 1 / 3)])
@pytest.mark.parametrize("offset", [0, -7, HIGHEST, -HIGHEST])
def test_a_limb_sum_rounds_halves_up_and_stays_in_range(factors, offset):
    values = [-HIGHEST, -1001, -3, -1, 0, 1, 2, 5, 1000, HIGHEST]
    first, second = (each.ravel().astype(np.int32) for each in np.meshgrid(values, values))
    total = LimbSum.with_factors(*factors)._replace(offset=offset)
    of_first, of_second = map(Fraction, total.factors)
    exact = [
        (of_first * a + of_second * b + offset + Fraction(1, 2)) // 1
        for a, b in zip(first.tolist(), second.tolist(), strict=True)
    ]
    assert total.of(first, second).tolist() == [min(max(v, -HIGHEST), HIGHEST) for v in exact]
