"""Flat stretches and limb leads, and every guarantee together, by the benchmarks' own check."""

import runpy
import warnings
from pathlib import Path

import edfio
import numpy as np
import pytest
from reference.container import decode as reference_decode
from support import MISSING, info, read_record, run, write_record
from synthetic import TWELVE_LEADS, ecg, with_limb_leads

import ecgz
from ecgz.core.errors import DamagedError
from ecgz.core.limb_leads import likely_name, standard_name
from ecgz.core.record import Channel
from ecgz.entropy.range_coder import RangeCoder
from ecgz.pipeline.chunks import VerificationError
from ecgz.pipeline.derivation import read_derivation
from ecgz.pipeline.flats import read_held
from ecgz.pipeline.signals import decode_signals

CHECK = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "guarantees.py"))
EIGHT_LEADS = TWELVE_LEADS[:2] + TWELVE_LEADS[6:]
QUALITIES = {"high": (5, 25), "medium": (10, np.inf), "low": (25, np.inf)}  # µV: RMS and largest


def packed(leads, names=None, fs=500, gain=1000, **options):
    with warnings.catch_warnings(action="ignore"):
        return ecgz.encode(leads.T, fs=fs, gain=gain, units="mV", names=names, **options)


def through(leads, *described, **options):
    return ecgz.decode(packed(leads, *described, **options)).T


def as_floats(leads):
    return np.where(leads == MISSING, np.nan, leads)


def broken(originals, decoded, fs=500, gain=1000, quality=None, prdn=None):
    """The guarantees that each lead breaks, for those that break any."""
    unit = gain / 1000
    rms, peak = QUALITIES[quality] if quality else (None, np.inf)

    def permitted(lead):
        return prdn / 100 * lead.std() if prdn else rms * unit

    def in_window(lead):
        return max(permitted(lead), 10 * unit if prdn else 0)

    found = (
        CHECK["broken_guarantees"](*pair, fs, 50 * unit, permitted, in_window, peak * unit)
        for pair in zip(originals, decoded, strict=True)
    )
    return {row: names for row, names in enumerate(found) if names}


def eight(seconds=10, fs=500, gain=1000, seed=0):
    return ecg(seconds, fs, leads=8, gain=gain, seed=seed, noise=0.012)


@pytest.mark.parametrize("seed", range(48))
def test_every_guarantee_holds_over_rates_chunks_gaps_and_flats(seed):
    rng = np.random.default_rng(seed)
    fs, gain = rng.choice([50, 60, 100, 128, 250, 360, 500, 1000]), rng.choice([200, 1000])
    target = [*({"quality": each} for each in QUALITIES), {"prdn": 5}, {"prdn": 9}][seed % 5]
    seconds = rng.choice([1.3, 4, 13 if fs < 500 else 3])
    names = [TWELVE_LEADS[:7], EIGHT_LEADS, ["MLII", "V5"]][seed % 3]
    leads = eight(seconds, fs, gain, seed)[: {7: 3}.get(len(names), len(names))]
    leads[:, rng.integers(0, leads.shape[1], 5)] += gain // 3

    def spoil(leads):
        for _ in range(rng.integers(0, 4)):
            start, row = rng.integers(leads.shape[1]), rng.integers(len(leads))
            rows = slice(None) if rng.random() < 0.3 else slice(row, row + 1)
            stretch = leads[rows, start : start + int(rng.choice([0.02, 0.5, 0.8]) * fs)]
            values = [0, 2 * gain, stretch[:, :1].copy(), *[MISSING] * 2 * is_complete]
            stretch[:] = values[rng.integers(len(values))]

    is_complete = False
    spoil(leads)
    leads = with_limb_leads(leads) if "III" in names else leads
    follows, is_complete = leads.copy(), True
    spoil(leads)
    chunks = [None, None, 0.07, 0.3, 1, 2.5][rng.integers(6 if seconds < 5 else 2)]
    data = packed(
        leads, names, fs, gain, chunk_duration=chunks or (5 if seed % 2 else None), **target
    )
    before, after = as_floats(leads), as_floats(ecgz.decode(data).T)
    if names is EIGHT_LEADS:
        before, after = (np.r_[x, CHECK["derived_leads"](*x[:2])] for x in (before, after))
    assert not broken(before, after, fs, gain, **target)
    if "III" in names and (leads == follows)[leads != MISSING].all():
        assert CHECK["limb_disagreement"](before, after) <= 2


@pytest.mark.parametrize("options", [{"quality": "low"}, {"method": "walsh", "max_error": 40}])
@pytest.mark.parametrize("chunks", [None, 0.3, 4])
def test_a_loose_lead_stays_flat_while_the_other_beats(options, chunks):
    leads = ecg(12 if chunks == 0.3 else 40)
    leads[1, 720:2500], leads[0, 2800:2980] = 0, 411  # the second spans a join
    decoded = through(leads, fs=360, gain=200, chunk_duration=chunks, **options)
    assert not decoded[1, 720:2500].any()
    assert (decoded[0, 2800:2980] == 411).all()
    assert (decoded != leads).any()


def test_a_live_recording_holds_a_stretch_that_its_next_chunk_completes(here):
    lead = ecg(6, leads=1)[0]
    lead[719:900] = 77
    with ecgz.create(
        "a.ecgz", fs=360, gain=200, units="mV", quality="low", chunk_duration=2
    ) as out:
        out.write(lead)
    assert (ecgz.decode("a.ecgz").ravel()[719:900] == 77).all()


def test_saturation_does_not_flatter_a_target():
    lead = ecg(20, leads=1)
    lead[0, 1000:1500] = 30000
    rest = np.r_[:1000, 1500:7200]
    errors = (through(lead, fs=360, gain=200, prdn=5) - lead)[0, rest]
    assert 0.04 < np.sqrt(np.mean(errors**2)) / lead[0, rest].std() <= 0.05


@pytest.mark.parametrize("names", [TWELVE_LEADS, [f"ECG {n.lower()}" for n in TWELVE_LEADS], None])
def test_limb_leads_agree_and_cost_next_to_nothing(names):
    leads = with_limb_leads(eight())
    loose = through(leads, names, quality="low", average_only=True)
    assert CHECK["limb_disagreement"](leads, loose) > 2
    decoded = through(leads, names, quality="low")
    assert CHECK["limb_disagreement"](leads, decoded) <= 2
    assert not broken(leads * 1.0, decoded * 1.0, quality="low")
    alone = packed(leads[[0, 1, *range(6, 12)]], EIGHT_LEADS, quality="low")
    assert len(packed(leads, names, quality="low")) < 1.15 * len(alone)


@pytest.mark.parametrize(
    "options", [{"method": "tp", "max_error": 30}, {"max_error": 1}, {"prdn": 0.3}]
)
def test_they_agree_under_other_methods_and_the_finest_targets(options):
    leads = with_limb_leads(eight(3))
    leads[3] += np.random.default_rng(0).integers(-2, 3, leads.shape[1])
    decoded = through(leads, TWELVE_LEADS, **options)
    assert CHECK["limb_disagreement"](leads, decoded) <= 2
    assert np.abs(decoded - leads).max() <= options.get("max_error", 9)


def test_they_agree_in_any_order_and_among_many_channels():
    leads = np.r_[with_limb_leads(eight(2)), eight(2, seed=1), eight(2, seed=2)]
    names = np.array(TWELVE_LEADS + [f"other {n}" for n in range(16)])
    for order in (np.random.default_rng(0).permutation(28), np.r_[0, 27:0:-1]):
        decoded = through(leads[order], list(names[order]), quality="medium")[np.argsort(order)]
        assert CHECK["limb_disagreement"](leads, decoded) <= 2
        assert not broken(leads * 1.0, decoded * 1.0, quality="medium")


def test_a_flat_derived_lead_stays_flat_and_still_agrees():
    leads = eight()
    leads[1, 1000:1600] = leads[0, 1000:1600]
    for second in (leads[1], leads[0]):
        twelve = with_limb_leads([leads[0], second, *leads[2:]])
        decoded = through(twelve, TWELVE_LEADS, quality="low")
        assert not decoded[2, 1000:1600].any()
        assert CHECK["limb_disagreement"](twelve, decoded) <= 2


def test_a_lead_that_does_not_follow_is_coded_by_itself():
    leads = with_limb_leads(eight())
    leads[2] = eight(seed=5)[0]
    decoded = through(leads, TWELVE_LEADS, quality="medium")
    assert not broken(leads * 1.0, decoded * 1.0, quality="medium")
    assert np.abs(decoded[2] - leads[2]).max() > 10
    assert np.abs(decoded[5] - decoded[1] + decoded[0] / 2).max() <= 2


def test_they_agree_where_each_lead_has_its_own_scale_and_fills_its_range(here):
    millivolts = with_limb_leads(eight(gain=100_000)) / 100_000
    signals = [
        edfio.EdfSignal(lead, 500, label=f"ECG {name}", physical_dimension="mV")
        for name, lead in zip(TWELVE_LEADS, millivolts, strict=True)
    ]
    for name, rows in (("twelve", range(12)), ("eight", [0, 1, *range(6, 12)])):
        edfio.Edf([signals[row] for row in rows]).write(f"{name}.edf")
        run("encode", f"{name}.edf", "--quality", "low")
        run("decode", f"{name}.edf.ecgz", "-o", "out")
        before, after = (
            1000 * np.array([each.data for each in edfio.read_edf(path).signals])
            for path in (f"{name}.edf", f"out/{name}.edf")
        )
        if name == "twelve":
            assert CHECK["limb_disagreement"](before, after) < 0.05  # µV, or two stored units
        else:
            before, after = (CHECK["derived_leads"](*each[:2]) for each in (before, after))
        assert not broken(before, after, quality="low")


def test_they_agree_where_the_stored_integers_follow_and_the_gains_do_not(here):
    leads = with_limb_leads(eight())
    write_record("a", leads, 500, gain=1000)
    lines = (here / "a.hea").read_text().splitlines()
    for row, name in enumerate(TWELVE_LEADS):
        line = lines[row + 1].replace("1000", str(700 + 250 * row), 1)
        lines[row + 1] = f"{line.rpartition(' ')[0]} {name}"
    (here / "a.hea").write_text("\n".join(lines) + "\n")
    run("encode", "a", "--quality", "medium")
    run("decode", "a.ecgz", "-o", "out")
    assert CHECK["limb_disagreement"](leads, read_record("out/a")) <= 2


@pytest.mark.parametrize("target", [{"quality": "high"}, {"quality": "low"}, {"prdn": 9}])
def test_the_leads_that_readers_derive_from_eight_keep_every_bound(target):
    leads = eight(gain=200)

    def faults(names):
        decoded = through(leads, names, gain=200, **target)
        pair = (CHECK["derived_leads"](*each[:2]) for each in (leads, decoded))
        return broken(*pair, gain=200, **target)

    assert faults(["a", "b", *EIGHT_LEADS[2:]])
    assert not faults(EIGHT_LEADS)


def test_a_stacks_marks_are_no_signal_in_the_leads_that_readers_derive():
    leads = eight().astype("i2")
    for start in range(300, 4800, 150):
        leads[start // 150 % 2, start : start + 2] = -32768
    data = ecgz.encode(leads[None], fs=500, units="uV", names=EIGHT_LEADS, quality="low")
    pair = (np.where(each == -32768, np.nan, each) for each in (leads, ecgz.decode(data)[0]))
    before, after = (np.array(CHECK["derived_leads"](*each[:2])) for each in pair)
    assert not broken(before, after, quality="low")
    # Beside a gap no shape can be judged, so the error itself must make no spike.
    errors = after - before
    spikes = np.abs(errors[:, 4:-4] - (errors[:, :-8] + errors[:, 8:]) / 2)
    spans_mark = np.lib.stride_tricks.sliding_window_view(np.isnan(errors), 9, 1).any(axis=2)
    assert np.nanmax(spikes[spans_mark]) <= 25


def test_a_target_in_stored_units_means_the_records_own_for_derived_leads():
    leads = eight()
    errors = CHECK["derived_leads"](*(through(leads, EIGHT_LEADS, rms_error=15) - leads)[:2])
    assert 13 < np.sqrt(np.mean(errors**2, axis=1)).max() <= 15


def test_an_encoder_that_forgot_the_derived_leads_would_be_caught(monkeypatch):
    monkeypatch.setattr("ecgz.methods.base.Limbs._replace", lambda *_, **__: None)
    with pytest.raises(VerificationError, match="III"):
        packed(eight(), EIGHT_LEADS, quality="low")


@pytest.mark.parametrize("which", ["flat stretch", "limb lead"])
def test_a_decoded_chunk_that_broke_one_would_be_caught(monkeypatch, which):
    leads = with_limb_leads(eight())
    leads[8, 1000:2000] = 0

    def a_little_wrong(*given):
        decoded = decode_signals(*given)
        decoded[8 if which == "flat stretch" else 3][1500] += 4
        return decoded

    monkeypatch.setattr("ecgz.pipeline.chunks.decode_signals", a_little_wrong)
    with pytest.raises(VerificationError, match=which):
        packed(leads, TWELVE_LEADS, quality="low")


def test_the_reference_decoder_agrees():
    leads = with_limb_leads(eight(1.2)[:3])
    leads[0, 50:60], leads[3, 100:120], leads[4, 200:470], leads[6, 300:] = MISSING, MISSING, 9, -4
    data = packed(leads, TWELVE_LEADS[:7], quality="medium")
    assert reference_decode(data) == ecgz.decode(data).T.tolist()


def test_any_bytes_give_fields_in_range_or_are_refused():
    rng, refused = np.random.default_rng(0), 0
    channels = tuple(Channel(name, low=-9, high=9) for name in TWELVE_LEADS)
    for _ in range(300):
        data = bytes(rng.integers(0, 256, 12, np.uint8) & rng.integers(0, 256, 12, np.uint8))
        try:
            held = read_held(RangeCoder(data), channels[0], 50)
            derivation = read_derivation(RangeCoder(data), channels, 50)
        except DamagedError:
            refused += 1
        else:
            rows = [*derivation[:2], *(each.row for each in derivation.leads.values())]
            assert len(set(rows) & set(range(12))) == len(rows)
            assert held is None or np.abs(held.values).max() <= 9
    assert 0 < refused < 300


def test_leads_are_known_by_their_usual_spellings():
    spellings = ["ii", "Lead II", "ECG II", "ECG_Lead_II", "MDC_ECG_LEAD_II", "DII", "II (mV)"]
    assert {standard_name(each) for each in spellings} == {"II"}
    assert [standard_name(each) for each in ("AVR", "avl", "v1")] == ["aVR", "aVL", "V1"]
    others = ["D2", "L2", "Lead 2", "ECG lead_2", "MLII", "ECG II-Ref"]
    assert {likely_name(each) for each in others + spellings} == {"II"}
    assert not any(map(standard_name, ["MLII", "L2", "Lead 2", "C3"]))
    assert [likely_name(each) for each in ("C6", "ECG aVF-REF", "d3")] == ["V6", "aVF", "III"]
    unknown = ["IIII", "-aVR", "V7", "EEG I", "EEG C3-Ref", "ch1", "2", "Lead 12", "L4", ""]
    assert not any(map(likely_name, unknown))


def limb_claim(leads, names, **options):
    Path("a.ecgz").write_bytes(packed(leads, names, quality="low", **options))
    return info("a.ecgz")["guarantees"]["limb_leads"]


@pytest.mark.parametrize(
    "names",
    [
        ["D1", "D2", "D3", *TWELVE_LEADS[3:]],
        [f"Lead {n}" for n in range(1, 13)],
        [f"L{n}" for n in range(12)],
        [*"abcdef", *TWELVE_LEADS[6:]],
    ],
)
def test_limb_leads_agree_whatever_they_are_called(here, names):
    leads = with_limb_leads(eight(3))
    assert limb_claim(leads, names) is True
    assert CHECK["limb_disagreement"](leads, ecgz.decode("a.ecgz").T) <= 2


def test_info_claims_the_limb_lead_guarantee_only_where_it_holds(here, monkeypatch):
    leads = eight(4)
    assert limb_claim(leads[:2], ["MLII", "V5"]) is False
    assert limb_claim(leads, None) is False
    assert limb_claim(leads, ["I", "II", *(f"C{n}" for n in range(1, 7))]) is True
    assert limb_claim(leads, TWELVE_LEADS[:8]) is False
    assert limb_claim(with_limb_leads([0 * leads[0], *leads[1:]]), TWELVE_LEADS) is True
    twelve = with_limb_leads(leads)
    twelve[0, 200:700] = 0
    assert limb_claim(twelve, TWELVE_LEADS) is False
    assert limb_claim(twelve, TWELVE_LEADS, chunk_duration=2) == "partly"
    monkeypatch.setattr("ecgz.jobs.describe._LARGEST_SEARCHED_FILE", 100)
    assert info("a.ecgz")["guarantees"]["limb_leads"] == "unknown"


def test_a_lead_off_that_costs_the_limb_lead_guarantee_is_warned_of(here):
    options = {"fs": 500, "units": "uV", "names": TWELVE_LEADS, "quality": "low"}
    leads, unrelated = with_limb_leads(eight(6)), np.r_[eight(6), eight(6, seed=1)[:4]]
    unrelated[:, 1500:] = 0
    with warnings.catch_warnings(action="error"):
        for each in (leads, unrelated):
            ecgz.encode(each.T, **options)
    leads[0, 1000:1600] = 0
    with pytest.warns(ecgz.EcgzWarning, match="no limb lead guarantee.*III, aVR, aVL, aVF"):
        ecgz.encode(leads.T, **options)
    with (
        pytest.warns(ecgz.EcgzWarning, match="no limb lead guarantee"),
        ecgz.create("a.ecgz", **options) as live,
    ):
        live.write(leads.T)


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("zeros", [slice(0, 1), slice(0, 30), slice(-30, None), slice(900, 1000)])
def test_limb_leads_agree_where_one_is_taken_for_a_stacks_padding(dtype, zeros):
    first, second = ecg(10, fs=500, gain=1000) + np.random.default_rng(0).integers(-60, 60, 5000)
    second[zeros] = first[zeros]
    limbs = [second - first, -(first + second) // 2, first - second // 2, second - first // 2]
    stack = (np.array([[first, second, *limbs]]).transpose(0, 2, 1) / 1000).astype(dtype)
    packed = ecgz.encode(stack, fs=500, units="mV", quality="low")
    one, two, three = ecgz.open(packed).read(record=0).T[:3]
    assert not three[zeros].any()
    assert np.abs(one + three - two).max() < 0.002
