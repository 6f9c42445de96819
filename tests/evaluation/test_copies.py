"""Other codecs' copies, beside each other and beside a sweep."""

import json
from pathlib import Path

import numpy as np
import pytest
from support import refusal, run, write_record
from synthetic import ecg

import ecgz
from ecgz.evaluation.plots.curves import curves_figure


@pytest.fixture
def copies(here):
    """Each is rounded to a step, and has a compressed file of 8000 / step bytes."""
    for seed, name in enumerate("ab"):
        samples = ecg(10, seed=seed)
        write_record(f"source/{name}", samples)
        for step in (4, 16):
            write_record(f"d{step}/{name}", np.rint(samples / step) * step)
            Path(f"c{step}").mkdir(exist_ok=True)
            Path(f"c{step}/{name}.bin").write_bytes(bytes(8000 // step))


def rows_of(*arguments):
    return json.loads(run("evaluate", *arguments, "--json").out)


def test_labelled_copies_join_a_sweep_and_make_a_curve(copies):
    flags = ["--against", "mine=d4,c4", "--against", "mine=d16,c16", "--against", "d4"]
    rows = rows_of("source", *flags, "--prdn", 5, "--report", "r.html")
    found = [(each["method"], each["setting"], each["bytes"]) for each in rows[:3]]
    assert found == [("mine", "d4", 2000), ("mine", "d16", 500), (None, "d4", None)]
    assert [each["max_error"] for each in rows[:3]] == [2, 8, 2]
    assert (len(rows), rows[3]["method"]) == (8, "beat")
    curves = {line.get_label(): line for line in curves_figure(rows).axes[0].lines}
    assert list(curves["mine"].get_xdata()) == pytest.approx([7.2, 28.8])
    assert {"beat", "decoded d4 (size unknown)"} < set(curves)
    assert "mine d16" in Path("r.html").read_text()
    assert ecgz.evaluate("source", {"mine": [("d4", "c4"), ("d16", "c16")]})[:2] == rows[:2]
    assert len(ecgz.evaluate("source/a", ["d4/a", "d16/a"])) == 2


def test_the_ratio_counts_all_that_the_copy_holds(copies):
    flags = ["--channels", 0, "--duration", 5]
    (row,) = rows_of("source/a", "--against", "x=d4/a,c4/a.bin", *flags)
    assert row["cr"] == pytest.approx(7.2)
    Path("c4/a.bin").rename("d4/a.bin")
    assert rows_of("source/a", "--against", "x=d4,d4")[0]["bytes"] == 2000
    assert (
        "no compressed file for a"
        in run("evaluate", "source/a", "--against", "x=d4,c4", status=1).err
    )
    assert "no such" in refusal("evaluate", "source", "--against", "x=d4,nowhere")


def test_a_path_with_those_signs_is_still_a_path(copies):
    Path("d4").rename("step=4,new")
    for path in ("step=4,new", "step=4,new/a"):
        assert rows_of("source/a", "--against", path)[0]["method"] is None


@pytest.mark.parametrize(("factor", "said", "unit"), [(1000, "1,000", "uV"), (1e-3, "0.001", "V")])
def test_a_copy_in_other_units_gets_a_hint(copies, factor, said, unit):
    np.save("a.npy", (ecg(10).T + 0.25) / 200 * factor)
    err = run("evaluate", "source/a", "--against", "a.npy", status=1).err
    assert f"about {said} times the original's in mV" in err and "--units" in err
    assert rows_of("source/a", "--against", "a.npy", "--units", unit)[0]["prdn"] < 2


@pytest.mark.parametrize("name", ["a.npy", "a.csv"])
@pytest.mark.parametrize("gain", [1, 200])
def test_floats_with_no_unit_are_stored_or_physical_values(copies, name, gain):
    samples = ecg(10).T
    noise = np.random.default_rng(0).uniform(-0.4, 0.4, samples.shape)
    for values in (np.rint(samples / 4) * 4, samples + noise):
        np.save("a.npy", values / gain)
        np.savetxt("a.csv", values / gain, "%.6f", ",")
        (row,) = rows_of("source/a", "--against", name)
        assert row["max_error"] == pytest.approx(np.abs(values - samples).max(), abs=0.05)


def test_every_file_of_a_record_is_counted_or_named(copies):
    for folder in ("source", "d4"):
        write_record(f"{folder}/a_2", ecg(10))
    for name in ("a.ch0.bin", "a.model.npz", "a_1.bin", "a_2.bin", "ab.bin"):
        Path("c4", name).write_bytes(bytes(100))
    result = run("evaluate", "source/a", "--against", "x=d4,c4", "--json")
    assert json.loads(result.out)[0]["bytes"] == 2200
    assert "not counted in its size: a_1.bin in" in result.err


def test_copies_that_would_be_merged_are_refused(copies):
    assert "one of ecgz's methods" in refusal(
        "evaluate", "source", "--against", "beat=d4,c4", status=2
    )
    twice = ["--against", "x=d4,c4", "--against", "x=d4,c16"]
    assert "d4 twice" in refusal("evaluate", "source", *twice, status=2)


@pytest.mark.parametrize("part", [["--duration", 4], ["--start", 4], ["--channels", 0]])
def test_a_ratio_of_more_than_the_sweep_has_gets_a_warning(copies, part):
    run("encode", "source/a", "--prdn", 5, "-o", "whole.ecgz")
    run("encode", "source/a", "--prdn", 5, "-o", "part.ecgz", *part)
    flags = ["source/a", "--prdn", 5, *part, "--against"]
    assert "not comparable" in run("evaluate", *flags, "whole.ecgz").err
    assert "not comparable" not in run("evaluate", *flags, "part.ecgz").err


def test_encode_and_info_state_the_same_errors(copies):
    summary = run("encode", "source/a", "--quality", "medium", "-o", "a.ecgz").err
    assert summary.partition("at worst ")[2].split(",")[0].strip() in run("info", "a.ecgz").out
