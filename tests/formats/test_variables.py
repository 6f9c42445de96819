"""MATLAB, HDF5 and .npz files as sources, and conversions that carry WFDB annotations."""

import pickle
import shutil
import subprocess
from pathlib import Path

import edfio
import h5py
import numpy as np
import pyedflib
import pytest
import wfdb
from scipy.io import loadmat, savemat
from support import refusal, run, tree, write_record
from synthetic import ecg

import ecgz

VALUES = ecg(3).T / 200


def save_hdf5(name, variables, **flags):
    with h5py.File(name, "w", **flags) as file:
        for key, value in variables.items():
            file[key] = value


def save_matlab_73(name, variables):
    save_hdf5(name, {k: np.atleast_2d(v).T for k, v in variables.items()}, userblock_size=512)
    with open(name, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


WRITERS = {
    "v4.mat": lambda name, variables: savemat(name, variables, format="4"),
    "v5.mat": lambda name, variables: savemat(name, variables, do_compression=True),
    "v73.mat": save_matlab_73,
    "a.h5": save_hdf5,
    "a.hdf": save_hdf5,
    "a.npz": lambda name, variables: np.savez(name, **variables),
}


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("array", [VALUES, ecg(3).astype(np.int16), VALUES.T[:1]])
def test_the_values_come_back(here, name, array):
    WRITERS[name](name, {"ecg": array, "Fs": 360.0, "age": 50.0})
    err = run("encode", name, "-o", "a.ecgz").err
    assert "but not the file" in err and "left out: age\n" in err
    recording = ecgz.open("a.ecgz")
    assert (recording.fs, recording.frames) == (360, 1080)
    (restored,) = ecgz.decode("a.ecgz", "out")
    back = np.load(restored)
    assert back.dtype == array.dtype and np.array_equal(back, array)
    assert "only a part" in run("test", "a.ecgz", "--against", name, status=1).err
    assert "warning" not in run("encode", name, "-o", "a.ecgz", "--skip-existing").err


def test_choosing_a_variable(here):
    savemat("a.mat", {"ECG": {"data": VALUES, "fs": 250}, "raw": VALUES[:500], "fs": 9})
    assert "ECG.data (1080 x 2), raw (500 x 2)" in refusal("encode", "a.mat")
    assert "no array of numbers named 'x'" in refusal("encode", "a.mat", "--variable", "x")
    run("encode", "a.mat", "--variable", "ECG.data")
    assert ecgz.open("a.mat.ecgz").fs == 250
    assert "another variable" in run("encode", "a.mat", "--variable", "raw", "--skip-existing").err
    savemat("b.mat", {"val": VALUES})
    assert "b.hea, is not there" in refusal("encode", "b.mat")
    savemat("c.mat", {"z": VALUES * 1j, "fs": 1})
    assert "no array of numbers" in refusal("encode", "c.mat")


@pytest.mark.parametrize("name", ["a.h5", "v73.mat"])
def test_a_stack_is_read_in_slabs(here, monkeypatch, name):
    stack = np.array([ecg(1, seed=n).T for n in range(7)], np.float32) / 200
    monkeypatch.setattr("ecgz.formats.variables.listing._SLAB_BYTES", 3 * stack[0].nbytes)
    WRITERS[name](name, {"group/tracings": stack, "exam_id": np.arange(7)})
    assert "--fs" in refusal("encode", name)
    run("encode", name, "--fs", 400, "--variable", "group/tracings", "-o", "a.ecgz")
    assert np.array_equal(ecgz.decode("a.ecgz"), stack)
    run("encode", name, "--fs", 400, "--channels", 1, "-o", "b.ecgz")
    assert np.array_equal(ecgz.decode("b.ecgz"), stack[:, :, 1:])


def test_no_link_leads_to_another_file(here):
    save_hdf5("other.h5", {"x": VALUES})
    VALUES.tofile("other.bin")
    with h5py.File("a.h5", "w") as file:
        file["link"], file["soft"] = h5py.ExternalLink("other.h5", "x"), h5py.SoftLink("/link")
        file.create_dataset("outside", VALUES.shape, "f8", external=[("other.bin", 0, 17280)])
        layout = h5py.VirtualLayout(VALUES.shape, "f8")
        layout[:] = h5py.VirtualSource("other.h5", "x", VALUES.shape)
        file.create_virtual_dataset("virtual", layout)
    for name in ("link", "soft", "outside", "virtual"):
        assert "no array of numbers" in refusal("encode", "a.h5", "--fs", 1, "--variable", name)


def test_nothing_is_unpickled(here, monkeypatch):
    np.savez("a.npz", ecg=VALUES, notes=np.array([{}], object), fs=360)
    monkeypatch.setattr(pickle, "load", lambda *_, **__: pytest.fail("it was unpickled"))
    assert "left out: notes" in run("encode", "a.npz").err


@pytest.mark.parametrize("name", WRITERS)
def test_a_file_that_is_cut_short(here, name):
    WRITERS[name](name, {"ecg": VALUES, "fs": 360.0})
    Path(name).write_bytes(Path(name).read_bytes()[:900])
    assert "cannot be read" in refusal("encode", name)


@pytest.mark.parametrize("output", ["packed", "packed.zip"])
def test_an_archive_keeps_the_files(here, output):
    write_record("source/a", ecg(2))
    savemat("source/b.mat", {"ecg": VALUES, "fs": 360})
    np.savez("source/labels.npz", one=[1, 2], two=[3, 4])
    save_hdf5("source/c.h5", {"ecg": VALUES})
    run("encode", "source", "-o", output)
    run("test", output, "--against", "source")
    run("decode", output, "-o", "back")
    assert tree("back") == tree("source")


def test_a_batch_of_named_files_holds_their_arrays_and_says_so(here):
    for name in ("a.mat", "b.mat"):
        savemat(name, {"ecg": VALUES, "fs": 360})
    assert run("encode", "a.mat", "b.mat", "-o", "packed").err.count("but not the file") == 2
    run("test", "packed/b.mat.ecgz", "--against", "b.mat", status=1)
    assert np.array_equal(ecgz.decode("packed/b.mat.ecgz"), VALUES)


def test_a_mat_file_with_a_header_is_wfdb(here):
    savemat("a.mat", {"val": ecg(2, leads=1).astype(np.int16)}, format="4")
    Path("a.hea").write_text("a 1 360 720\na.mat 16+24 200/mV 16 0 0 0 0 I\n")
    run("encode", "a.mat")
    run("test", "a.ecgz", "--against", "a")


@pytest.fixture
def annotated(here, short_chunks):
    samples = ecg(20)
    samples[1, 50:60] = -32768
    write_record("source/a", samples)
    beats = np.array([10, 720, 3600])
    wfdb.wrann("a", "atr", beats, list("+NV"), aux_note=["(AFIB", "", ""], write_dir="source")
    run("encode", "source/a", "--attach", "atr")
    run("encode", "source", "-o", "packed")


@pytest.mark.parametrize("name", ["a.ecgz", "packed/a.ecgz"])
def test_mat_and_edf_output_have_the_beats(annotated, name):
    assert "warning" not in run("decode", name, "-o", "b.mat").err
    found = loadmat("b.mat", simplify_cells=True)
    assert np.array_equal(found["signal"], wfdb.rdrecord("source/a").p_signal, equal_nan=True)
    assert (found["fs"], list(found["names"]), list(found["units"])) == (
        360,
        ["L0", "L1"],
        ["mV"] * 2,
    )
    assert found["annotations"]["sample"].tolist() == [11, 721, 3601]
    assert found["annotations"]["text"].tolist() == ["(AFIB", "N", "V"]
    run("encode", "b.mat")
    again = ecgz.open("b.mat.ecgz")
    assert [(each.name, each.units) for each in again.channels] == [("L0", "mV"), ("L1", "mV")]
    assert np.array_equal(again.read(), found["signal"], equal_nan=True)

    run("decode", name, "--start", 1, "--duration", 10, "-o", "b.edf")
    assert edfio.read_edf("b.edf").annotations == ((1, None, "N"), (9, None, "V"))
    with pyedflib.EdfReader("b.edf") as reader:
        assert reader.readAnnotations()[2].tolist() == ["N", "V"]


def test_a_mat_file_that_would_be_too_large(annotated, monkeypatch):
    monkeypatch.setattr("ecgz.formats.variables.exporter._MOST_BYTES", 50_000)
    assert "--duration" in refusal("decode", "a.ecgz", "-o", "b.mat")
    assert not Path("b.mat").exists()


@pytest.mark.skipif(not shutil.which("octave-cli"), reason="Octave is absent")
def test_octave_loads_what_wfdb_reads(annotated):
    run("decode", "a.ecgz", "-o", "b.mat")
    script = "load b.mat; f = fopen('b.bin', 'w'); fwrite(f, signal.', 'double'); fclose(f);"
    subprocess.run(["octave-cli", "--eval", script], check=True)
    wanted = wfdb.rdrecord("source/a").p_signal
    assert np.array_equal(np.fromfile("b.bin"), wanted.ravel(), equal_nan=True)


def test_a_plain_mat_file(data, here):
    path = data("cases/arrays/plain.mat")
    run("encode", path, "-o", "a.ecgz")
    assert np.array_equal(ecgz.decode("a.ecgz"), loadmat(path)["ecg"])


@pytest.mark.parametrize(
    ("array", "scale", "unit"),
    [
        (ecg(3).T, {"gain": 200}, ""),
        (ecg(3).T, {"scale_factor": 0.005}, ""),
        (ecg(3).T, {"gain": 1}, "mV"),
        (VALUES, {"gain": 200}, "mV"),
    ],
)
def test_integers_that_need_scaling_do_not_get_the_unit(here, array, scale, unit):
    np.savez("a.npz", x=array, fs=360, units="mV", **scale)
    assert ("probably not in mV" in run("encode", "a.npz", "-o", "a.ecgz").err) == (not unit)
    run("decode", "a.ecgz", "-o", "b.csv")
    assert ("mV" in Path("b.csv").read_text()) == bool(unit)


@pytest.fixture
def copy_beside_record(here, request):
    """A lossy copy under the record's own name, as `decode -o a.mat` leaves it."""
    write_record("db/a", ecg(10))
    run("encode", "db/a", "--quality", "low", "-o", "low.ecgz")
    run("decode", "low.ecgz", "-o", f"db/a.{request.param}")
    return f"db/a.{request.param}"


@pytest.mark.parametrize("copy_beside_record", ["mat", "txt"], indirect=True)
def test_a_copy_beside_a_header_is_not_taken_for_its_record(copy_beside_record):
    [row] = ecgz.evaluate("db/a", against=copy_beside_record)
    assert row["prdn"] == pytest.approx(ecgz.evaluate("db/a", against="low.ecgz")[0]["prdn"], 0.01)
    run("encode", "db/a", "-o", "exact.ecgz")
    run("test", "exact.ecgz", "--against", copy_beside_record, status=1)
    run("encode", copy_beside_record, "-o", "copy.ecgz")
    assert ecgz.open("copy.ecgz").read() == pytest.approx(ecgz.open("low.ecgz").read(), abs=1e-6)


@pytest.mark.parametrize("copy_beside_record", ["mat", "txt"], indirect=True)
def test_a_pattern_copies_what_shares_a_records_name(copy_beside_record):
    run("encode", *sorted(Path("db").iterdir(), reverse=True), "-o", "packed/")
    run("decode", "packed", "-o", "back")
    assert tree("back") == tree("db")


def test_a_matlab_copy_in_a_zip_file_is_not_taken_for_the_record_beside_it(here):
    write_record("db/a", ecg(3))
    savemat("db/a.mat", {"x": VALUES[:500], "fs": 250})
    shutil.make_archive("db", "zip", "db")
    run("encode", "db.zip/a.mat", "-o", "x.ecgz")
    assert np.array_equal(ecgz.open("x.ecgz").read(), VALUES[:500])


def test_derived_leads_stay_marked_and_can_be_scored(here):
    wfdb.wrsamp("a", 360, ["mV"] * 2, ["I", "II"], VALUES, fmt=["16"] * 2)
    run("encode", "a", "--quality", "low", "-o", "low.ecgz")
    run("decode", "low.ecgz", "--derive-leads", "-o", "six.mat")
    run("encode", "six.mat", "-o", "six.ecgz")
    assert "derived from I and II: III, aVR, aVL, aVF" in run("info", "six.ecgz").out
    [six], [two] = (ecgz.evaluate("a", against=each) for each in ("six.mat", "low.ecgz"))
    assert six["prdn"] == pytest.approx(two["prdn"])


@pytest.mark.parametrize(("flag", "warns"), [("mV", True), ("uV", False)])
def test_a_unit_that_contradicts_the_files_own_gets_a_warning(here, flag, warns):
    savemat("a.mat", {"x": VALUES, "fs": 360, "units": "uV"})
    assert ("its own units are uV" in run("encode", "a.mat", "--units", flag).err) == warns


@pytest.mark.parametrize(("values", "warns"), [(ecg(3).T * 1.0, True), (VALUES, False)])
def test_counts_in_doubles_are_not_taken_for_physical_values(here, values, warns):
    savemat("a.mat", {"x": values, "fs": 360, "units": "mV", "gain": 200})
    assert ("probably not in mV" in run("encode", "a.mat").err) == warns


def test_a_folder_of_nothing_but_variables_says_how_to_compress_them(here):
    Path("db").mkdir()
    savemat("db/a.mat", {"x": VALUES, "fs": 360})
    assert "name the files" in run("encode", "db", "-o", "packed").err
    write_record("db/b", ecg(3))
    assert "name the files" not in run("encode", "db", "-o", "again").err
