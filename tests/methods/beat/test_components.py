import numpy as np
import pytest

from ecgz.methods.beat._quantise import quantise
from ecgz.methods.beat.components import Components, Steps
from ecgz.methods.beat.model import OCTAVE, STEP_OCTAVES, UNIT
from ecgz.methods.beat.quantiser import BIT_PRICE

LEADS = 8
UNIT_STEPS = Steps(np.full(LEADS, STEP_OCTAVES * OCTAVE), np.eye(LEADS), None)


def coefficients(shared_noise):
    """Larger in the coarser bands, and with noise that every lead has alike."""
    rng = np.random.default_rng(1)
    sizes = 0.2 + 30 * np.exp(-np.arange(5000) / 60)
    own = rng.normal(size=(LEADS, 5000)) * sizes
    return (own + rng.normal(0, shared_noise, 5000)).astype(np.float32)


@pytest.mark.parametrize("shared_noise", [0, 0.6, 2])
def test_a_forecast_is_close_to_what_quantising_gives(shared_noise):
    values = coefficients(shared_noise)
    components = Components(values, UNIT_STEPS)
    mixing = components.mixing().matrix / UNIT
    quantised, _ = quantise((np.linalg.pinv(mixing) @ values).astype(np.float32), BIT_PRICE)
    errors = ((values - mixing @ quantised) ** 2).sum(axis=1)
    # A quarter of the squared error is a miss that one trial puts right.
    assert components.forecast().diagonal() == pytest.approx(errors, rel=0.25)


def test_leads_that_are_all_but_silent_get_one_component():
    values = np.full((LEADS, 100), 0.01, np.float32)
    assert Components(values, UNIT_STEPS).mixing().gains.shape == (LEADS, 1)
