"""Only a waveform is coded lossily."""

import edfio
import numpy as np
import pytest
from support import info, read_record, run, write_record
from synthetic import ecg

import ecgz

LENGTH = 3600
TIME = np.arange(LENGTH)
RNG = np.random.default_rng(0)
CODES = {
    "trigger": np.where(TIME % 400 < 3, TIME // 400 + 1, 0),
    "status word": 0x4000 | (TIME // 700 % 2) << 8 | (TIME % 90 < 9) * (TIME // 90),
    "counter": TIME,
    "wrapping counter": TIME % 256,
    "short counter": TIME % 4 * 100,
    "uneven clock": np.cumsum(RNG.integers(2, 5, LENGTH)),
    "held trend": np.repeat(RNG.integers(600, 1200, LENGTH // 12), 12),
    "digital input": RNG.integers(0, 2, LENGTH) * 5,
    "four inputs": RNG.integers(0, 16, LENGTH),
    "digital port": RNG.integers(0, 256, LENGTH),
    "wide port": np.repeat(RNG.integers(0, 4096, LENGTH // 2), 2),
    "busy labels": RNG.choice([0, 100, 200, 900], LENGTH),
}


@pytest.mark.parametrize("name", CODES)
def test_codes_stay_exact_whatever_they_are_called(here, name):
    samples = np.array([ecg(10)[0], CODES[name]])
    err = run("encode", write_record("a", samples), "--prdn", 9).err
    assert "no waveform: L1" in err
    assert info("a.ecgz")["kept_exact"] == ["L1"]
    run("decode", "a.ecgz", "-o", "out")
    assert (read_record("out/a") == samples).all(axis=1).tolist() == [False, True]


@pytest.mark.parametrize("options", [{"cr": 8}, {"method": "dct"}, {"max_error": 50}], ids=str)
def test_under_any_method_and_target(options):
    samples = np.array([*ecg(10), CODES["status word"]]).T.astype("i2")
    decoded = ecgz.decode(ecgz.encode(samples, fs=360, **options))
    assert (decoded == samples).all(axis=0).tolist() == [False, False, True]


def test_a_name_or_a_monitors_rate_is_enough(here):
    noisy = RNG.normal(size=LENGTH)
    signals = [
        edfio.EdfSignal(ecg(10)[0] / 200, 360, label="Event ECG"),
        edfio.EdfSignal(noisy, 360, label="TriggerIn"),
        edfio.EdfSignal(70 + noisy[:10], 1, label="HR"),
    ]
    edfio.Edf(signals).write("a.edf")
    run("encode", "a.edf", "--prdn", 9)
    assert info("a.edf.ecgz")["kept_exact"] == ["TriggerIn", "HR"]


@pytest.mark.parametrize(
    ("fs", "gain", "noise"), [(360, 200, 0), (1000, 200, 0.002), (125, 50, 0.01)]
)
def test_quiet_and_coarse_leads_are_still_waveforms(here, fs, gain, noise):
    run("encode", write_record("a", ecg(10, fs, gain=gain, noise=noise), fs), "--prdn", 9)
    assert info("a.ecgz")["kept_exact"] == []


def test_a_lead_that_climbs_slowly_and_falls_fast_is_no_clock():
    lead = (TIME % 300 + np.random.default_rng(0).normal(0, 0.8, LENGTH)).astype("i2")
    assert not np.array_equal(ecgz.decode(ecgz.encode(lead, fs=360, prdn=9)), lead)


def test_a_channel_named_di_is_a_lead_or_an_input_by_its_values(here):
    for values, kept in ((ecg(10)[0], []), (CODES["digital input"], ["DI"])):
        table = np.column_stack([values, ecg(10)[1]]).astype(np.int16)
        ecgz.encode(table, "a.ecgz", fs=360, names=["DI", "DII"], prdn=9, force=True)
        assert info("a.ecgz")["kept_exact"] == kept


def test_a_summary_says_in_how_many_records_channels_stayed_exact(here):
    write_record("db/a", ecg(10))
    write_record("db/b", [ecg(10)[0], np.arange(3600) % 1000])
    summary = run("encode", "db", "-o", "packed", "--quality", "low", "-j", 1).err
    assert "as no waveform: L1 (in 1 of the records)" in summary
