"""`--derive-leads`."""

import edfio
import numpy as np
import pytest
import wfdb
from scipy.io import loadmat
from support import refusal, run
from synthetic import ecg

import ecgz

TWELVE = ["I", "II", "III", "aVR", "aVL", "aVF", "V1", "V2", "V3", "V4", "V5", "V6"]


def limb_leads(one, two):
    return np.column_stack([one, two, two - one, -(one + two) / 2, one - two / 2, two - one / 2])


def test_every_output_has_the_exact_leads_in_order(here, short_chunks):
    samples = ecg(10, 500, 9).T
    names = ["resp", "II", *TWELVE[6:], "I"]
    ecgz.encode(samples + 1024, "a.ecgz", fs=500, gain=200, baseline=1024, units="mV", names=names)
    values = samples / 200
    wanted = np.column_stack([limb_leads(values[:, 8], values[:, 1]), values[:, 2:8], values[:, 0]])
    for name in ("b.hea", "b.csv", "b.mat", "b.bdf"):
        assert "rounding" not in run("decode", "a.ecgz", "--derive-leads", "-o", name).err
    record, recording = wfdb.rdrecord("b"), ecgz.open("a.ecgz")
    assert record.sig_name == [*TWELVE, "resp"]
    for found in (
        record.p_signal,
        np.loadtxt("b.csv", delimiter=",", skiprows=1)[:, 1:],
        loadmat("b.mat")["signal"],
        np.column_stack([each.data for each in edfio.read_bdf("b.bdf").signals]),
        recording.read(derive_leads=True),
    ):
        assert np.allclose(found, wanted, rtol=0, atol=1e-9)
    assert np.allclose(
        recording.read(5, 2, channels="aVL", derive_leads=True), wanted[2500:3500, 4:5]
    )
    assert recording.read().shape[1] == 9
    # Bare integers have one scale, so half steps are rounded.
    with pytest.warns(ecgz.EcgzWarning, match="rounding moved aVR"):
        stored = ecgz.decode("a.ecgz", derive_leads=True)
    assert np.abs(stored - 1024 - 200 * wanted).max() < 0.501


def test_gaps_other_units_and_extremes():
    pair = np.array([[1.0, 500], [np.nan, 100], [0.25, np.nan], [0.5, -3]])
    packed = ecgz.encode(pair, fs=4, names="I,II", units=["mV", "uV"])
    found, wanted = ecgz.open(packed).read(derive_leads=True), limb_leads(*(pair / [1, 1000]).T)
    assert np.allclose(found[:, 2:], wanted[:, 2:], equal_nan=True)
    packed = ecgz.encode(np.array([[65534, 0], [0, 65534]], np.uint16), fs=4, names="I,II")
    assert ecgz.decode(packed, derive_leads=True)[:, 2].tolist() == [-65534, 65534]


def test_a_recorded_lead_is_kept_and_one_that_cannot_be_derived_is_refused(here):
    samples = ecg(2, leads=3).T
    found = ecgz.open(ecgz.encode(samples, fs=360, names="I,II,III")).read(derive_leads=True)
    assert found.shape[1] == 6 and np.array_equal(found[:, :3], samples)
    ecgz.encode(samples, "a.ecgz", fs=360, names="I,MLII,V5")
    assert "I and II" in refusal("decode", "a.ecgz", "--derive-leads", "-o", "a.csv")
