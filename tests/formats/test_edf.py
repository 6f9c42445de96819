from pathlib import Path

import edfio
import numpy as np
import pyedflib
import pytest
import wfdb
from support import comes_back, info, prdn, refusal, run, write_record
from synthetic import ecg

import ecgz
from ecgz.formats.base import ReadOptions
from ecgz.formats.find import locate

pytestmark = pytest.mark.usefixtures("short_chunks")
NOTES = (edfio.EdfAnnotation(1.5, None, "cough"), edfio.EdfAnnotation(12, 2, "électrode"))


def write_edf(name):
    file, signal = (
        (edfio.Bdf, edfio.BdfSignal) if name.endswith("bdf") else (edfio.Edf, edfio.EdfSignal)
    )
    signals = [
        signal(
            ecg(20, 500)[0] / 200, 500, label="ECG", physical_dimension="mV", physical_range=(-3, 5)
        ),
        signal(np.sin(np.arange(500) / 20), 25, label="Resp"),
    ]
    file(signals, annotations=NOTES).write(name)


def read_edf(name):
    return (edfio.read_bdf if name.endswith("bdf") else edfio.read_edf)(name)


@pytest.mark.parametrize("name", ["a.edf", "a.bdf"])
def test_edf_round_trips_and_reads_as_edfio_does(here, name):
    write_edf(name)
    comes_back(name)
    for row, signal in enumerate(read_edf(name).signals):
        assert np.allclose(ecgz.open(f"{name}.ecgz").read(channels=row)[:, 0], signal.data)
    run("encode", name, "--prdn", 5, "-f")
    run("decode", f"{name}.ecgz", "-o", "lossy")
    changed = read_edf(f"lossy/{name}")
    assert changed.annotations == NOTES
    assert "lossy" in changed.signals[0].prefiltering
    for before, after in zip(read_edf(name).signals, changed.signals, strict=True):
        assert 3 < prdn(before.data, after.data) <= 5  # a guarantee may bind before the target
    run("encode", name, "--prdn", 5, "--average-only", "-f")
    run("decode", f"{name}.ecgz", "-o", "average")
    changed = read_edf(f"average/{name}")
    for before, after in zip(read_edf(name).signals, changed.signals, strict=True):
        assert 4 < prdn(before.data, after.data) <= 5


@pytest.mark.parametrize(
    ("written", "units"),
    [
        *(("μV".encode(page), "μV") for page in ("shift_jis", "gbk", "euc_kr", "big5")),
        *((text, "uV") for text in (b"microV", b"uVolt", b"microvol", "мкВ".encode("cp1251"))),
        ("µV".encode("cp437"), "µV"),
        (b"mVolts", "mV"),
        (b"Volt", "V"),
        (b"Vol", "Vol"),
        (b"\xb0C", "°C"),
    ],
)
def test_a_voltage_in_any_spelling_is_a_voltage(here, written, units):
    write_edf("a.edf")
    Path("a.edf").write_bytes(Path("a.edf").read_bytes().replace(b"mV      ", written.ljust(8), 1))
    comes_back("a.edf")
    assert ecgz.open("a.edf.ecgz").channels[0].units == units


def test_edf_cut_short_or_of_unknown_length(here):
    write_edf("a.edf")
    data = Path("a.edf").read_bytes()
    Path("a.edf").write_bytes(data[:-100])
    assert "19 of 20" in comes_back("a.edf")
    Path("a.edf").write_bytes(data[:236] + b"-1      " + data[244:])
    comes_back("a.edf")
    assert info("a.edf.ecgz")["duration"] == 20
    Path("a.edf").write_bytes(data[:300])
    assert "cut short" in refusal("encode", "a.edf", "-f")


def test_edf_of_annotations_alone(here):
    edfio.Edf([], annotations=NOTES).write("a.edf")
    comes_back("a.edf")
    comes_back("a.edf", "--prdn", 5)


@pytest.mark.parametrize(("gain", "name"), [(200, "b.edf"), (7247, "b.edf"), (1e6, "b.bdf")])
def test_converting_to_edf(here, gain, name):
    write_record("a", ecg(gain=gain), fmt="24", gain=gain, baseline=11)
    run("encode", "a")
    assert not run("decode", "a.ecgz", "-o", name, "-q").err
    for signal, expected in zip(read_edf(name).signals, wfdb.rdrecord("a").p_signal.T, strict=True):
        assert (signal.sampling_frequency, signal.physical_dimension) == (360, "mV")
        assert np.abs(signal.data - expected).max() < 0.02 / gain


def test_converting_to_edf_says_what_edf_cannot_hold(here):
    samples = ecg()[:, :7001]
    samples[0, 5] = -32768
    write_record("a", samples)
    run("encode", "a")
    err = run("decode", "a.ecgz", "--format", "edf").err
    assert "cannot mark missing" in err
    assert "repeated" in err
    write_record("b", ecg(gain=1e6), fmt="32")
    run("encode", "b")
    assert ".bdf" in refusal("decode", "b.ecgz", "-o", "b.edf")


@pytest.mark.parametrize(("filters", "transducer"), [(60, 0), (74, 0), (80, 0), (80, 80)])
def test_a_lossy_file_is_marked_however_full_its_fields(here, filters, transducer):
    texts = {"prefiltering": "f" * filters, "transducer_type": "t" * transducer}
    edfio.Edf([edfio.EdfSignal(ecg(2, leads=1)[0] / 200, 360, **texts)]).write("a.edf")
    assert not locate(Path("a.edf")).open(ReadOptions()).is_marked_lossy
    run("encode", "a.edf", "--max-error", 99)
    for flags in (("-o", "b.edf"), ("-o", "b.edf", "--start", 1), ("-o", "b.hea")):
        run("decode", "a.edf.ecgz", "-f", *flags)
        assert locate(Path(flags[1])).open(ReadOptions()).is_marked_lossy
    kept = read_edf("b.edf").signals[0].prefiltering.count("f")
    assert kept >= (74 if transducer else filters)


def test_labels_units_and_a_late_year_fit_edf(here):
    names = ["Abdominal ECG lead 1", "Abdominal ECG lead 2", "Отведение", "ch2", "EDF Annotations"]
    lines = [f"a.dat 16 200/kΩ 16 0 0 0 0 {name}\n" for name in names]
    Path("a.hea").write_text("a 5 360 720 16:57:00 26/10/2137\n" + "".join(lines), "utf-8")
    Path("a.dat").write_bytes(bytes(7200))
    run("encode", "a")
    said = run("decode", "a.ecgz", "-o", "b.edf").err
    assert all(word in said for word in ("2137", "Отведение"))
    with pyedflib.EdfReader("b.edf") as file:
        assert file.getStartdatetime().isoformat() == "2137-10-26T16:57:00"
        assert len(set(file.getSignalLabels())) == 5
        assert file.getSignalLabels()[3] == "ch2"
        assert file.getPhysicalDimension(0) == "kOhm"
    # The standard has "yy" in the short date after 2084.
    Path("b.edf").write_bytes(Path("b.edf").read_bytes().replace(b"26.10.37", b"26.10.yy"))
    run("encode", "b.edf")
    assert info("b.edf.ecgz")["start_time"] == "2137-10-26T16:57:00"
