"""`ecgz plot`, by what lies where on its pages."""

import re
import zipfile
from pathlib import Path

import edfio
import numpy as np
import pytest
import wfdb
from matplotlib.text import Text
from support import refusal, run, write_record
from synthetic import ecg

import ecgz
from ecgz.drawing import sheet
from ecgz.drawing.subject import Opening
from ecgz.formats.base import ReadOptions
from ecgz.jobs.plan import source_named

EIGHT = ["I", "II", "V1", "V2", "V3", "V4", "V5", "V6"]


@pytest.fixture
def plot(here, monkeypatch):
    """Runs the command, and gives the figures of its pages."""
    figures = []

    class KeptSheet(sheet.Sheet):
        def __init__(self, *arguments):
            super().__init__(*arguments)
            figures.append(self.figure)

    monkeypatch.setattr(sheet, "Sheet", KeptSheet)

    def plotted(*arguments, output="a.pdf"):
        figures.clear()
        run("plot", *arguments, "-o", output, "-f")
        return list(figures)

    return plotted


def texts(figure):
    return [each.get_text() for each in figure.findobj(Text) if each.get_text()]


def lines(figure):
    """Each as (points, 2), in millimetres on the printed page."""
    (axes,) = figure.axes
    return [axes.transData.transform(each.get_xydata()) / figure.dpi * 25.4 for each in axes.lines]


def traces(figure):
    return [each for each in lines(figure) if len(each) > 50]


def assert_drawn(trace, millivolts, fs, gain=10):
    assert np.allclose(np.diff(trace[:, 0]), 25 / fs)
    assert np.allclose(np.diff(trace[:, 1]), gain * np.diff(millivolts))


def test_eight_leads_make_the_standard_sheet_to_scale(plot):
    samples = ecg(12, 500, 8)
    ecgz.encode(samples.T[:, ::-1] * 5, "a.ecgz", fs=500, gain=1, units="uV", names=EIGHT[::-1])
    (figure,) = plot("a.ecgz")
    one, two, *chest = samples / 200
    leads = [one, two, two - one, -(one + two) / 2, one - two / 2, two - one / 2, *chest]
    *parts, rhythm = traces(figure)
    for n, (part, lead) in enumerate(zip(parts, leads, strict=True)):
        assert_drawn(part, lead[n // 3 * 1250 :][:1250], 500)
        assert part[0, 0] - rhythm[0, 0] == pytest.approx(n // 3 * 62.5)
    assert_drawn(rhythm, two[:5000], 500)
    names = [each for each in texts(figure) if re.fullmatch(r"I+|aV.|V\d", each)]
    assert names == ["I", "II", "III", "aVR", "aVL", "aVF", *EIGHT[2:], "II"]
    pulses = [each for each in lines(figure) if len(each) == 6]
    assert np.allclose([each[3] - each[1] for each in pulses], [[5, 10]] * 4)
    assert "Derived from I and II: III, aVR, aVL, aVF." in texts(figure)
    assert re.search(rb"MediaBox \[ 0 0 841\.8\d+ 595\.2\d+ \]", Path("a.pdf").read_bytes())

    (short,) = plot("a.ecgz", "--duration", 4)
    assert_drawn(traces(short)[11], chest[-1][:1250], 500)
    (chosen,) = plot("a.ecgz", "--channels", "avf,0")
    assert_drawn(traces(chosen)[0], leads[5][:5000], 500)
    assert_drawn(traces(chosen)[2], chest[-1][:5000], 500)


@pytest.mark.parametrize("name", ["a", "a.ecgz", "all.zip/a"])
def test_a_long_span_is_pages_with_every_sample_and_beat(plot, short_chunks, name):
    samples = ecg(100)
    write_record("a", samples)
    wfdb.wrann("a", "atr", np.array([360, 3600, 45 * 360]), ["N", "V", "F"])
    run("encode", "a")
    with zipfile.ZipFile("all.zip", "w") as packed:
        for each in ("a.hea", "a.dat", "a.atr"):
            packed.write(each)
    pages = plot(name, "--start", 5, "--duration", 65)
    assert len(pages) == len(re.findall(rb"/Type /Page\b", Path("a.pdf").read_bytes())) == 3
    rows = [row for page in pages for row in traces(page)[: len(traces(page)) // 2]]
    for n, row in enumerate(rows):
        assert_drawn(row, samples[0, 1800 : 70 * 360][n * 3600 :][:3600] / 200, 360)
    assert [set(texts(page)) & set("NVF") for page in pages] == [{"V"}, {"F"}, set()]
    (mark,) = (each for each in pages[0].axes[0].texts if each.get_text() == "V")
    assert mark.get_position()[0] == pytest.approx(10 + 5 * 25)
    assert "write a .pdf" in refusal("plot", name, "--duration", 65, "-o", "b.png")
    assert not Path("b.png").exists()


def test_gaps_and_loss_are_marked_and_no_name_is_printed(plot):
    samples = ecg(10)
    samples[0, 720:1080] = -32768
    write_record("Doe", samples, comments=["Jane Doe"])
    run("encode", "Doe", "--quality", "high", "-o", "a.ecgz")
    run("decode", "a.ecgz", "-o", "copy.hea")
    (figure,) = plot("a.ecgz")
    said = " ".join(texts(figure))
    assert "LOSSY" in said and "no sample off by over 25 µV" in said and "Doe" not in said
    box = figure.axes[0].collections[-1].get_paths()[0].get_extents()
    assert (box.x0, box.width) == pytest.approx((10 + 50, 25))
    said = " ".join(texts(*plot("copy")))
    assert "LOSSY" in said and "25uV" in said and "Doe" not in said
    assert "LOSSY" not in " ".join(texts(*plot("Doe")))


def test_names_are_no_markup(plot):
    signal = edfio.EdfSignal(ecg(10)[0] / 200, 360, label="$\\bad{$<b>", physical_dimension="mV")
    note = edfio.EdfAnnotation(2, 1.5, "--> <script> $^$")
    edfio.Edf([signal], patient=edfio.Patient(name="Doe"), annotations=[note]).write("a.edf")
    said = texts(*plot("a.edf", output="a.svg"))
    assert {"$\\bad{$<b>", "--> <script> $^$"} <= set(said)
    assert not re.search("<script>|<b>|Doe", Path("a.svg").read_text())


def test_a_gain_that_is_not_standard_is_said(plot):
    write_record("a", ecg(10, leads=1) * 8)
    (figure,) = plot("a")
    assert "L0 (5 mm/mV)" in texts(figure)
    assert_drawn(traces(figure)[0], ecg(10, leads=1)[0] / 25, 360, gain=5)
    np.save("bare.npy", ecg(10).T / 200)
    assert "not calibrated" in " ".join(texts(*plot("bare.npy", "--fs", 360)))
    assert_drawn(traces(*plot("bare.npy", "--fs", 360, "--units", "mV"))[0], ecg(10)[0] / 200, 360)


def test_a_record_of_a_stack(plot):
    stack = np.array([ecg(5, seed=n).T for n in range(3)])
    ecgz.encode(stack, "s.ecgz", fs=360, gain=200, units="mV")
    assert "--record" in refusal("plot", "s.ecgz")
    assert "no record 3" in refusal("plot", "s.ecgz", "--record", 3)
    assert_drawn(traces(*plot("s.ecgz", "--record", 2))[0], stack[2, :, 0] / 200, 360)


def test_refusals_and_privacy(here):
    write_record("a", ecg(2))
    Path("a.dat").chmod(0o600)
    run("plot", "a")
    assert Path("a.png").read_bytes().startswith(b"\x89PNG")
    assert Path("a.png").stat().st_mode & 0o077 == 0
    assert "-f" in refusal("plot", "a")
    assert ".svg" in refusal("plot", "a", "-o", "a.jpg", status=2)
    assert "past the end" in refusal("plot", "a", "--start", 9, "-f")
    assert "many files" in refusal("plot", ".")


def said_on(figures):
    return " ".join(texts(*figures))


@pytest.mark.parametrize(
    ("first", "second", "between", "part"),
    [
        ("high", "low", "one.ecgz", []),
        ("low", "high", "one.edf", []),
        ("high", "high", "one.ecgz", ["--duration", 2]),
    ],
)
def test_two_lossy_generations_have_no_bound(plot, first, second, between, part):
    write_record("a", ecg(3))
    run("encode", "a", "--quality", first, "-o", "one.ecgz")
    if between != "one.ecgz":
        run("decode", "one.ecgz", "-o", between)
    run("encode", between, "--quality", second, "-o", "two.ecgz", *part)
    run("encode", "two.ecgz", "-o", "again.ecgz")
    run("decode", "again.ecgz", "-o", "again.edf")
    copies = ["b.hea", "b.mat", "b.edf"]
    for name in copies:
        run("decode", "two.ecgz", "-o", name)
    for name in ["two.ecgz", "again.ecgz", "again.edf", *copies]:
        with Opening(ReadOptions()).subject_in(source_named(Path(name), False)) as subject:
            assert "more than once" in subject.loss and not re.search(r"\d", subject.loss), name
    assert "the errors add up" in said_on(plot("two.ecgz"))


@pytest.mark.parametrize("source", ["a.hea", "a.edf"])
def test_one_lossy_generation_is_not_taken_for_two(plot, source):
    write_record("z", ecg(3))
    run("encode", "z")
    run("decode", "z.ecgz", "-o", source)
    run("encode", source, "--max-error", 4, "-o", "one.ecgz")
    run("encode", "one.ecgz", "-o", "again.ecgz")
    run("decode", "again.ecgz", "-o", "b.hea")
    for name in ("again.ecgz", "b.hea"):
        assert "decoded from a lossy file (method" in said_on(plot(name))


def test_bounds_are_not_claimed_for_derived_leads_without_the_guarantee(plot):
    ecgz.encode(ecg(4, 500, 8).T, "a.ecgz", fs=500, gain=200, units="mV", names=EIGHT)
    run("encode", "a.ecgz", "--quality", "high", "-o", "eight.ecgz")
    run("encode", "a.ecgz", "--quality", "high", "--channels", "I,II", "-o", "two.ecgz")
    run("decode", "two.ecgz", "--derive-leads", "-o", "six.hea")
    run("decode", "two.ecgz", "--derive-leads", "-o", "six.edf")
    marked = [bool(each.transducer_type) for each in edfio.read_edf("six.edf").signals]
    assert marked == [False] * 2 + [True] * 4
    for name in ("two.ecgz", "six.hea", "six.edf"):
        assert "No bound is stated for III:" in said_on(plot(name, "--channels", "III"))
    for name, lead in (("two.ecgz", "II"), ("eight.ecgz", "III"), ("a.ecgz", "III")):
        assert "No bound is stated" not in said_on(plot(name, "--channels", lead))


def test_annotations_beside_a_part_are_used_or_get_a_warning(plot):
    write_record("db/a", ecg(8))
    wfdb.wrann("a", "atr", np.array([360, 2000]), list("NV"), write_dir="db")
    run("encode", "db", "--duration", 3, "-o", "head")
    assert "frames at 360 Hz" in run("decode", "head/a.ecgz", "-o", "b.edf").err
    assert [(each.onset, each.text) for each in edfio.read_edf("b.edf").annotations] == [(1, "N")]
    assert "N" in texts(*plot("head/a.ecgz"))
    run("encode", "db/a", "--start", 1, "-o", "db/late.ecgz")
    assert "a.atr is not used" in run("decode", "db/late.ecgz", "-o", "c.edf").err
    assert not edfio.read_edf("c.edf").annotations


def test_flags_that_do_nothing_get_a_warning(here):
    write_record("a", ecg(2))
    run("encode", "a")
    assert "no a.qrs" in run("plot", "a", "--annotations", "qrs", "-o", "a.svg").err
    flags = ["--annotations", "qrs", "--fs", 100, "--units", "uV"]
    err = run("plot", "a.ecgz", *flags, "-o", "b.svg").err
    assert all(each in err for each in ("no a.qrs", "--fs is ignored", "--units is ignored"))
    assert "warning" not in run("plot", "a.ecgz", "-o", "c.svg").err


def test_a_rhythm_that_began_before_the_page_is_named(plot):
    write_record("a", ecg(6))
    wfdb.wrann("a", "atr", np.array([10, 400, 2000]), list("+++"), aux_note=["(N", "(AFIB", "(B"])
    assert "before this page: (AFIB." in said_on(plot("a", "--start", 3))
