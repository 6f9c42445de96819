import shutil

import numpy as np
import pytest
import wfdb
from support import MANIFEST, info, prdn, read_record, refusal, run, tree, write_record
from synthetic import ecg

import ecgz
from ecgz.formats.packing import PACKINGS, pack

pytestmark = pytest.mark.usefixtures("short_chunks")


def make(here, header, files, name="a"):
    (here / "in").mkdir(exist_ok=True)
    (here / "in" / f"{name}.hea").write_bytes(
        header if isinstance(header, bytes) else header.encode()
    )
    for file_name, data in files.items():
        (here / "in" / file_name).write_bytes(data)


def round_trip(name="a"):
    err = run("encode", f"in/{name}.hea", "-o", "a.ecgz").err
    run("decode", "a.ecgz", "-o", "out")
    assert tree("out") == tree("in")
    return err


def frames16(samples):
    return samples.T.astype("<i2").tobytes()


def expanded(path):
    record = wfdb.rdrecord(str(path), smooth_frames=False)
    return record.e_p_signal


def check_against_wfdb(name="a"):
    """Our reading is wfdb's, and so is a lossy copy's, within its target."""
    expected = expanded(f"in/{name}")
    with ecgz.open("a.ecgz") as recording:
        for row, signal in enumerate(expected):
            assert np.allclose(recording.read(channels=row)[:, 0], signal, equal_nan=True)
    run("encode", f"in/{name}", "--prdn", 5, "-o", "lossy.ecgz")
    run("decode", "lossy.ecgz", "-o", "lossy")
    for before, after in zip(expected, expanded(f"lossy/{name}"), strict=True):
        assert np.array_equal(np.isnan(before), np.isnan(after))
        assert prdn(before, after) <= 5
    assert "checksum" not in run("encode", f"lossy/{name}", "-o", "again.ecgz").err


@pytest.mark.parametrize("form", [8, 16, 24, 32, 61, 80, 160, 212, 310, 311])
@pytest.mark.parametrize("frames", [6999, 7000, 7001])
def test_every_sample_format(here, form, frames):
    samples = ecg(20, leads=1, gain=90)[0, :frames]
    if form == 8:
        data = np.diff(samples, prepend=40).astype("i1").tobytes()
    else:
        samples[500:520] = PACKINGS[form].invalid
        samples[600] = -1 - PACKINGS[form].invalid if form < 24 or form > 32 else 99
        data = pack(form, samples)
    make(here, f"a 1 360 {frames}\na.dat {form} 90 0 0 40\n", {"a.dat": data})
    round_trip()
    assert np.array_equal(ecgz.decode("a.ecgz")[:500, 0], samples[:500])
    check_against_wfdb()


@pytest.mark.parametrize("form", [8, 16, 24, 32, 61, 80, 160, 212, 310, 311])
@pytest.mark.parametrize("size", [0, 1, 2, 3, 1001, 1002])
def test_any_bytes_come_back(here, form, size):
    make(here, f"a 1\na.dat {form}\n", {"a.dat": np.random.default_rng(size).bytes(size)})
    round_trip()


@pytest.mark.parametrize("form", ["508", "516", "524"])
def test_flac_formats_keep_their_samples_and_say_so(here, form):
    write_record("in/a", ecg(20, gain=90), fmt=form)
    assert "same samples" in run("encode", "in/a").err
    run("decode", "a.ecgz", "-o", "out")
    assert np.array_equal(read_record("out/a"), read_record("in/a"))
    check_against_wfdb()


def test_several_files_offsets_skew_and_rates(here):
    fast, slow = ecg(20, 720, 1)[0], ecg(20, 360, 3)
    mixed = np.column_stack([fast.reshape(-1, 2), slow[0]]).astype("<i2").tobytes()
    header = (
        "a 4 360/1000(5) 7200 12:00:00 01/02/2003\n"
        "a.mat 16x2+24 200/mV 16 0 0 0 0 fast\na.mat 16+24 200/mV 16 0 0 0 0 slow\n"
        "b.dat 16:5 -100(70000)/mmHg 0 0 0 0 0 late\nb.dat 16 0 8 0 0 0 0 plain\n"
    )
    make(here, header, {"a.mat": bytes(range(24)) + mixed + b"tail", "b.dat": frames16(slow[1:])})
    assert "checksum" in round_trip()
    assert info("a.ecgz")["start_time"] == "2003-02-01T12:00:00"
    check_against_wfdb()
    assert (here / "lossy/a.mat").read_bytes()[:24] == bytes(range(24))


def test_long_prefixes_and_trailers(here):
    noise = np.random.default_rng(0).bytes(40_000)
    make(
        here,
        "a 2 360 3600\na.dat 16+40000\na.dat 16\n",
        {"a.dat": noise + frames16(ecg(10)) + noise},
    )
    round_trip()
    assert np.array_equal(ecgz.decode("a.ecgz").T, ecg(10))


@pytest.mark.parametrize(
    ("header", "names", "units"),
    [
        ("a 2 360\r\na.dat 16 200/µV\r\na.dat 16 200/a.u.\r\n", ["", ""], ["µV", "a.u."]),
        ("a 2 360\na.dat 16 200/µV\na.dat 16\n".encode("latin-1"), ["", ""], ["µV", "mV"]),
        ("\ufeffa 2 360 0\na.dat 16 1 0 0 0 0 0 x\na.dat 16 1 0 0 0 0 0 x", ["x", "x"], ["mV"] * 2),
        ("# c\n\na\t2 360 3600 05-May-2020 14:50:55\n"
         " a.dat 16 2e2 12 0 0 0 0 a  b \n#\na.dat 16\n", ["a  b", ""], ["mV"] * 2),
    ],
)  # fmt: skip
def test_headers_as_people_write_them(here, header, names, units):
    make(here, header, {"a.dat": frames16(ecg(10))})
    round_trip()
    channels = info("a.ecgz")["channels"]
    assert [each["name"] for each in channels] == names
    assert [each["units"] for each in channels] == units
    assert np.array_equal(ecgz.decode("a.ecgz").T, ecg(10))
    run("encode", "in/a", "--max-error", 2, "--wave-limit", 10, "-f")
    run("decode", "a.ecgz", "-o", "lossy")
    assert np.abs(ecgz.decode(ecgz.encode("lossy/a")).T - ecg(10)).max() == 2


@pytest.mark.parametrize("name", ["v1.2", "my record", "Übung é"])
def test_unusual_names(here, name):
    make(here, f"{name} 1 360\n{name}.dat 16\n", {f"{name}.dat": frames16(ecg(2, leads=1))}, name)
    round_trip(name)
    for given in (name, f"{name}.dat"):
        run("encode", f"in/{given}", "-f")
        assert (here / f"{name}.ecgz").read_bytes() == (here / "a.ecgz").read_bytes()


def test_a_short_file_is_a_warning(here):
    make(here, "a 2 360 99999\na.dat 16\na.dat 16\n", {"a.dat": frames16(ecg(10)) + b"xyz"})
    assert "3600 of 99999" in round_trip()
    check = ecgz.decode("a.ecgz").T
    assert np.array_equal(check, ecg(10))


@pytest.fixture
def segments(here):
    write_record("in/s1", ecg(10), gain=200)
    write_record("in/s2", ecg(10, seed=5)[:1] * 2, gain=400, baseline=6)


def test_fixed_segments_are_one_file(here, segments):
    for ending in ("hea", "dat"):
        (here / f"in/s2.{ending}").unlink()
    write_record("in/s2", ecg(10, seed=5))
    make(here, "a/3 2 360 10800\ns1 3600\ns2 3600\ns1 3600\n", {})
    round_trip()
    run("encode", "in", "-o", "packed")
    assert tree("packed").keys() == {"a.ecgz", MANIFEST}
    assert np.array_equal(ecgz.decode("a.ecgz").T, np.hstack([ecg(10), ecg(10, seed=5), ecg(10)]))


def test_variable_segments_with_gaps(here, segments):
    make(here, "lay 2 360 0\n~ 0 200/mV 16 0 0 0 0 L1\n~ 0 200/mV 16 0 0 0 0 L0\n", {}, "lay")
    make(here, "a/4 2 360 7700\nlay 0\ns1 3600\n~ 500\ns2 3600\n", {})
    round_trip()
    expected = wfdb.rdrecord("in/a").p_signal
    assert np.allclose(ecgz.open("a.ecgz").read(), expected, equal_nan=True)
    run("encode", "in/a", "--prdn", 5, "-f")
    run("decode", "a.ecgz", "-o", "lossy")
    decoded = wfdb.rdrecord("lossy/a").p_signal
    assert np.array_equal(np.isnan(decoded), np.isnan(expected))
    assert prdn(expected.T, decoded.T).max() <= 5


def test_records_that_share_a_signal_file(here):
    write_record("in/a", ecg(10))
    shutil.copy("in/a.hea", "in/b.hea")
    run("encode", "in", "-o", "packed")
    run("decode", "packed", "-o", "out")
    assert tree("out") == tree("in")
    run("encode", "in/b", "--prdn", 9, "-o", "packed", "-f")
    assert "apart/b" in run("decode", "packed", "-o", "apart", "-f").err
    assert sorted(tree("apart")) == ["a.dat", "a.hea", "b/a.dat", "b/b.hea"]
    assert tree("apart")["a.dat"] == tree("in")["a.dat"]


def test_a_new_record_opens_in_wfdb(here):
    write_record("a", ecg() + 1024, fmt="212", baseline=1024, comments=["age: 61"])
    run("encode", "a", "--channels", "L1", "--start", 1, "--duration", "0:10")
    run("decode", "a.ecgz", "-o", "out")
    record = wfdb.rdrecord("out/a", physical=False)
    assert np.array_equal(record.d_signal[:, 0], ecg()[1, 360:3960] + 1024)
    facts = record.sig_name, record.units, record.adc_gain, record.baseline, record.comments
    assert facts == (["L1"], ["mV"], [200], [1024], ["age: 61"])
    assert record.checksum[0] % 65536 == record.calc_checksum()[0]


@pytest.mark.parametrize(
    ("header", "cause"),
    [
        ("", "no record line"),
        ("a two\n", "number of signals"),
        ("a 2 360\na.dat 16\n", "promises 2"),
        ("a 1 360\na.dat 17\n", "format 17"),
        ("a 1 -5\na.dat 16\n", "rate"),
        ("a 1 360\nb.dat 16\n", "b.dat is not there"),
        ("a 1 360\n../a.dat 16\n", "outside"),
        ("a 1 360\n/a.dat 16\n", "outside"),
        ("a 99999 360\n", "limit"),
        ("a 1 360\na.dat 16x999999999\n", "limit"),
        ("a/0 1 360\n", "0 segments"),
        ("a/1 1 360\na 5\n", "segments of its own"),
    ],
)
def test_a_bad_header_is_refused_by_its_cause(here, header, cause):
    make(here, header, {"a.dat": bytes(100)})
    assert cause in refusal("encode", "in/a")
    assert not list(here.glob("*.ecgz"))


@pytest.mark.parametrize(("skew", "first"), [(8, 8), (5, 4), (6, 8), (1, 0)])
def test_a_skew_counts_samples_and_is_rounded_to_frames(here, skew, first):
    make(here, f"a 1 125 100\na.dat 16x4:{skew} 1\n", {"a.dat": frames16(np.arange(400))})
    round_trip()
    assert ecgz.open("a.ecgz").read()[0, 0] == first


@pytest.mark.parametrize("sample_format", [16, 212, 311])
@pytest.mark.parametrize("flags", [(), ("--max-error", 2)])
def test_a_skewed_signal_ends_beyond_the_stated_length(here, sample_format, flags):
    samples = ecg(10, leads=3, gain=90)[:, :3004]
    lines = [
        f"a.dat {sample_format}:{skew} 1 0 0 0 {stored[:3001].sum()} 0\n"
        for skew, stored in zip((0, 3, 1), samples, strict=True)
    ]
    make(here, "a 3 360 3001\n" + "".join(lines), {"a.dat": pack(sample_format, samples.T.ravel())})
    assert not run("encode", "in/a", "-q", *flags).err
    run("decode", "a.ecgz", "-o", "out")
    assert not run("encode", "out/a", "-q", "-o", "again.ecgz").err
    expected = np.transpose([samples[0, :3001], samples[1, 3:], samples[2, 1:3002]])
    assert np.abs(ecgz.open("again.ecgz").read() - expected).max() <= (2 if flags else 0)


@pytest.mark.parametrize(
    ("record", "folder"), [("out/7", "out/"), ("7", "x\\y\\"), ("/home/x/7", "/home/x/")]
)
def test_a_header_that_names_the_folder_it_was_saved_in(here, record, folder):
    make(here, f"{record} 1 360\n{folder}7.dat 16\n", {"7.dat": frames16(ecg(2, leads=1))}, "7")
    assert "beside it" in round_trip("7")
    assert np.array_equal(ecgz.decode("a.ecgz").T, ecg(2, leads=1))


def test_the_defaults_of_a_sparse_header(here):
    lines = "a.dat 16 200 0 0 0 123 0\nb.dat 8\nc.dat 80\n"
    make(here, f"a 3 360\n{lines}", {"a.dat": bytes(20), "b.dat": bytes(10), "c.dat": bytes(10)})
    assert "checksum" not in round_trip()
    assert [each["bits"] for each in info("a.ecgz")["channels"]] == [12, 10, 8]


@pytest.mark.parametrize("flags", [(), ("--channels", "0,1,2"), ("--max-error", 1)])
def test_a_new_record_keeps_the_adc_zero_and_an_unknown_gain(here, flags):
    lines = "a.dat 16 200 11 1024\na.dat 16 0 12 0\na.dat 16 100(5)/mV 12 -9\n"
    make(here, f"a 3 360\n{lines}", {"a.dat": frames16(ecg(2, leads=3))})
    run("encode", "in/a", *flags)
    run("decode", "a.ecgz", "-o", "b.hea")
    fields = [line.split()[2:5] for line in (here / "b.hea").read_text().splitlines()[1:4]]
    expected = ["200(1024)/mV 11 1024", "0(0)/mV 12 0", "100(5)/mV 12 -9"]
    assert list(map(" ".join, fields)) == expected
    assert "channel 1 is uncalibrated" in run("decode", "a.ecgz", "-o", "b.csv").err


def test_a_new_header_is_named_after_its_record(here):
    write_record("a", ecg(2))
    run("encode", "a")
    assert "my_strip.hea" in run("decode", "a.ecgz", "-q", "-o", "out/my strip.hea").err
    assert sorted(tree("out")) == ["my_strip.dat", "my_strip.hea"]
    assert wfdb.rdheader("out/my_strip").record_name == "my_strip"


def test_a_segment_in_a_unit_that_cannot_be_converted_is_warned_of(here):
    write_record("in/s1", ecg(2, leads=1))
    write_record("in/s2", ecg(2, leads=1), units=["mmHg"])
    make(here, "a/2 1 360 1440\ns1 720\ns2 720\n", {})
    round_trip()
    assert "is in mmHg for a time" in run("decode", "a.ecgz", "-o", "a.csv").err
    with pytest.warns(ecgz.EcgzWarning, match="mmHg"):
        ecgz.open("a.ecgz").read()
