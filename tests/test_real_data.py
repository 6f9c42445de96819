"""Public recordings, read in place."""

import edfio
import numpy as np
import pytest
import wfdb
from support import prdn, run, tree

import ecgz
from ecgz.formats.base import ReadOptions
from ecgz.formats.find import locate

pytestmark = pytest.mark.filterwarnings("ignore::ecgz.EcgzWarning")
WFDB_AND_EDF = ["ptbdb", "cinc2021", "cpsc2021", "wfdb-forms", "edf"]
# Rate, frames, signals, unit and first values.
TABLES = {
    "opensignals.txt": (200, 2370, ["CH1"], "", [32452]),
    "arduino.csv": (None, 934, ["ecg_measurement"], "", [2.2336266040]),
    "bare-column.csv": (None, 43200, ["ch0"], "", [-9.345]),
    "plain.csv": (360, 3600, ["MLII", "V5"], "", [-0.145, -0.065]),
    "physiobank.csv": (360, 3600, ["MLII", "V5"], "mV", [-0.145, -0.065]),
    "sample-number.csv": (None, 3600, ["MLII", "V5"], "", [995, 1011]),
    "pandas.csv": (None, 3600, ["MLII", "V5"], "", [-0.145, -0.065]),
    "excel-de.csv": (360, 3600, ["MLII", "V5"], "mV", [-0.145, -0.065]),
    "sep-line.csv": (360, 3600, None, "mV", [-0.1450005, -0.0650002]),
    "watch-en.csv": (512, 5120, ["Lead I"], "µV", None),
    "watch-de.csv": (511.562, 5120, ["Ableitung I"], "µV", None),
    "chest-strap.txt": (130, 1300, ["ecg"], "uV", None),
}


@pytest.mark.parametrize("folder", [*WFDB_AND_EDF, "csv"])
def test_every_file_comes_back(data, here, folder):
    run("encode", data(folder), "-o", "packed", "--fs", 360, "--attach", "atr")
    run("decode", "packed", "-o", "out")
    original, restored = tree(data(folder)), tree("out")
    assert original.keys() == restored.keys()
    assert all(restored[name] == kept or kept[:4] == b"fLaC" for name, kept in original.items())


def signals(path):
    if path.suffix == ".edf":
        return [signal.data for signal in edfio.read_edf(path).signals]
    return wfdb.rdrecord(str(path.with_suffix("")), smooth_frames=False).e_p_signal


@pytest.mark.parametrize("name", [*WFDB_AND_EDF, "mitdb/207.hea", "ptbxl/00001_hr.hea"])
def test_readings_and_guarantees_by_other_readers(data, here, name):
    found = data(name)
    paths = sorted(found.rglob("*.[he][ed][af]")) if found.is_dir() else [found]
    # wfdb cannot read a layout segment alone, or a record whose segments are not all there.
    paths = [path for path in paths if not path.name.startswith(("3269321_layout", "p000878"))]
    assert paths
    for number, path in enumerate(paths):
        expected, recording = signals(path), ecgz.open(ecgz.encode(path))
        for row, signal in enumerate(expected):
            assert np.allclose(recording.read(channels=row)[:, 0], signal, equal_nan=True), path
        ecgz.decode(ecgz.encode(path, prdn=5), str(number))
        for before, after in zip(expected, signals(here / str(number) / path.name), strict=True):
            assert np.array_equal(np.isnan(before), np.isnan(after)), path
            assert np.array_equal(before, after, equal_nan=True) or prdn(before, after) <= 5, path


@pytest.mark.parametrize("name", TABLES)
def test_tables_give_their_values(data, here, name):
    fs, frames, names, units, first = TABLES[name]
    path = data(f"csv/{name}")
    if fs is None:
        with pytest.raises(ecgz.InputError, match="--fs"):
            locate(path).open(ReadOptions())
    recording = ecgz.open(ecgz.encode(path, fs=None if fs else 255))
    values = recording.read()
    assert (recording.fs, recording.frames) == (fs or 255, frames)
    assert names in (None, [channel.name for channel in recording.channels])
    assert {channel.units for channel in recording.channels} == {units}
    assert first is None or np.allclose(values[0], first)
    assert np.isnan(values).sum() == 40 * (name == "excel-de.csv")
    ecgz.decode(ecgz.encode(path, fs=recording.fs, prdn=5), "lossy")
    changed = ecgz.open(ecgz.encode(here / "lossy" / name, fs=recording.fs)).read()
    assert 4.8 < prdn(values.T, changed.T).max() <= 5


def test_both_watches_recorded_the_same(data):
    english, german = (
        ecgz.open(ecgz.encode(data(f"csv/watch-{n}.csv"))).read() for n in ("en", "de")
    )
    assert np.array_equal(english, german)


@pytest.mark.parametrize("name", ["00024_hr", "00043_hr", "00044_hr"])
def test_one_stubborn_lead_does_not_keep_twelve_from_their_target(data, name):
    (score,) = ecgz.evaluate(data(f"ptbxl/{name}.hea"), rms_error="10uV")
    assert 9.8 <= score["rms_error_uv"] <= 10
