"""Compressed sizes stay as `sizes.json` pins them, so that no change loses bytes unnoticed.

A gain fails too, since a stale pin would hide the next loss. When a change in size is meant, run

    python -m pytest tests/test_sizes.py --repin

with ECGZ_DATA set and without xdist, and commit `sizes.json`. A case that skips keeps its pin.

Another CPU or numpy may encode to slightly different bytes. So each pin is the sum over enough
signal that such differences stay well inside the margins. One lossy record of two minutes is too
little: its size moves by 0.7% when numpy runs without its vector code.
"""

import json
from pathlib import Path

import edfio
import numpy as np
import pytest
from formats.hospital import exports
from support import run, table_text, write_record
from synthetic import ecg

pytestmark = pytest.mark.usefixtures("here")
PINS = Path(__file__).with_name("sizes.json")
MOST_LOSS, MOST_GAIN = 0.009, 0.02

EXACT, MEDIUM = "", "--quality medium"
OUR_SETTINGS = [EXACT, "--best", "--quality high", MEDIUM, "--quality low", "--prdn 5"]
PUBLISHED = ["pmsb", "dct", "walsh", "ifs", "msvq", "spiht", "tp", "aztec", "cortes", "fan"]


def restless(seconds, fs, leads, gain, seed):
    """With breathing and electrode motion. Identical beats would leave a lossy file near empty."""
    still = ecg(seconds, fs, leads, bpm=55 + 5 * seed, gain=gain, seed=seed)
    breath = 1 + 0.1 * np.sin(1.7 * np.arange(still.shape[1]) / fs)
    kernel = np.hanning(fs // 8) / np.linalg.norm(np.hanning(fs // 8))
    noise = np.random.default_rng(seed).normal(0, 0.03 * gain, still.shape)
    motion = np.array([np.convolve(lead, kernel, "same") for lead in noise])
    return np.rint(breath * still + motion).astype(int)


def two_leads(seconds, seed=0):
    return restless(seconds, fs=360, leads=2, gain=200, seed=seed)


def twelve_leads(seed):
    """Ten seconds in µV, with the four limb leads that follow from I and II."""
    one, two, *chest = restless(10, fs=500, leads=8, gain=1000, seed=seed)
    limbs = [two - one, -(one + two) // 2, one - two // 2, two - one // 2]
    return np.array([one, two, *limbs, *chest])


def write_long_wfdb(folder):
    for seed in range(3):
        write_record(folder / f"r{seed}", two_leads(600, seed) + 1024, fmt="212", baseline=1024)


def write_short_wfdb(folder):
    for seed in range(16):
        write_record(folder / f"r{seed}", twelve_leads(seed), fs=500, gain=1000)


def write_minute_of_wfdb(folder):
    write_record(folder / "r", two_leads(60) + 1024, fmt="212", baseline=1024)


def write_table(folder):
    for seed in range(6):
        (folder / f"r{seed}.csv").write_text(table_text(two_leads(60, seed)))


def write_edf(folder):
    scale = {"physical_range": (-10.24, 10.235), "digital_range": (-2048, 2047)}
    for seed in range(6):
        signals = [
            edfio.EdfSignal(lead / 200, 360, label=f"ECG {row}", physical_dimension="mV", **scale)
            for row, lead in enumerate(two_leads(60, seed))
        ]
        events = [edfio.EdfAnnotation(5, None, "start")]
        edfio.Edf(signals, annotations=events).write(folder / f"r{seed}.edf")


def write_integers(folder):
    np.save(folder / "r.npy", two_leads(120).T.astype(np.int16))


def write_floats(folder):
    np.save(folder / "millivolts.npy", (two_leads(120).T / 200).astype(np.float32))
    np.save(folder / "z-scores.npy", (two_leads(120, 1).T - 17.3) / 41.7)


def write_stack(folder):
    np.save(folder / "r.npy", np.array([twelve_leads(seed).T for seed in range(6)], np.int16))


def write_exports(folder):
    for seed, (name, (make, ending, _)) in enumerate(exports.FORMATS.items()):
        (folder / f"{name}{ending}").write_bytes(make(exports.rhythm(30, seed=seed)))


GENERATED = {
    "long WFDB": (write_long_wfdb, OUR_SETTINGS),
    "twelve-lead WFDB": (write_short_wfdb, OUR_SETTINGS),
    "a minute of WFDB": (write_minute_of_wfdb, [f"-m {method}" for method in PUBLISHED]),
    "CSV": (write_table, [EXACT, "--quality high"]),
    "EDF": (write_edf, [EXACT, "--quality high"]),
    "integer .npy": (write_integers, ["--fs 360"]),
    "float .npy": (write_floats, ["--fs 360"]),
    "stack": (write_stack, ["--fs 500", "--fs 500 --prdn 5"]),
    "hospital exports": (write_exports, [EXACT, "--quality high"]),
}

EXPORTS = ["muse-1.xml", "muse-250hz.xml", "aecg-fda.xml", "implicit.dcm", "explicit.dcm"]
TIMED_TABLES = [
    "opensignals.txt",
    "excel-de.csv",
    "sep-line.csv",
    "watch-en.csv",
    "chest-strap.txt",
]
UNTIMED_TABLES = ["arduino.csv", "bare-column.csv", "pandas.csv"]
CHAPMAN = [1, 2, *range(4, 22)]
REAL = {
    # Sinus rhythm, a paced heart, and a noisy record with many ventricular beats.
    "MIT-BIH": ([f"mitdb/{number}.hea" for number in (100, 107, 203)], OUR_SETTINGS),
    "PTB-XL": ([f"ptbxl/{number:05}_hr.hea" for number in range(1, 37)], OUR_SETTINGS),
    "Chapman": ([f"chapman/JS{number:05}.hea" for number in CHAPMAN], [EXACT, "--best", MEDIUM]),
    "hospital exports": ([f"hospital/{name}" for name in EXPORTS], [EXACT, MEDIUM]),
    "Holter export": (["hospital/ishne.ecg"], [EXACT]),
    "EDF": (["edf/supine_1min.edf"], [EXACT]),
    "tables": ([f"csv/{name}" for name in TIMED_TABLES], [EXACT]),
    "tables with no rate": ([f"csv/{name}" for name in UNTIMED_TABLES], ["--fs 360"]),
}


def each_case(sources):
    cases = [(name, flags) for name, (_, settings) in sources.items() for flags in settings]
    return pytest.mark.parametrize(("name", "flags"), cases)


def key_of(kind, name, flags):
    return f"{kind}: {name} {flags}".strip()


def read_pins():
    return json.loads(PINS.read_text())


def all_keys():
    return [
        key_of(kind, name, flags)
        for kind, sources in (("generated", GENERATED), ("real", REAL))
        for name, (_, settings) in sources.items()
        for flags in settings
    ]


@pytest.fixture
def check_size(request):
    def check(key, sources, flags):
        run("encode", *sources, "-o", "packed", "-j", 1, *flags.split())
        size, pins = sum(path.stat().st_size for path in Path("packed").glob("*.ecgz")), read_pins()
        if request.config.getoption("--repin"):
            pins[key] = size
            kept = {each: pins[each] for each in all_keys() if each in pins}
            PINS.write_text(json.dumps(kept, indent=2) + "\n")
        assert key in pins, "this case has no pin yet: run with --repin"
        change = size / pins[key] - 1
        message = f"{size} bytes, {change:+.1%} on the pin; if that is meant, run with --repin"
        assert -MOST_GAIN <= change <= MOST_LOSS, message

    return check


@each_case(GENERATED)
def test_generated_records(check_size, here, name, flags):
    write, _ = GENERATED[name]
    (here / "in").mkdir()
    write(here / "in")
    check_size(key_of("generated", name, flags), ["in"], flags)


@each_case(REAL)
def test_real_records(check_size, data, name, flags):
    paths, _ = REAL[name]
    check_size(key_of("real", name, flags), [data(path) for path in paths], flags)
