import gzip
import os
import pty
import resource
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from support import COMMAND, info, process, refusal, run, table_text, tree, write_record
from synthetic import ecg

import ecgz
from ecgz.cli import COMMANDS
from ecgz.methods import METHOD_NAMES


@pytest.fixture
def record(here):
    return write_record("in/a", ecg())


@pytest.mark.parametrize("command", COMMANDS)
def test_help_has_examples(command):
    assert f"ecgz {command} " in run(command, "--help").out.partition("Examples:")[2]


@pytest.mark.parametrize("method", METHOD_NAMES)
def test_the_same_input_gives_the_same_bytes(record, method, short_chunks):
    run("encode", record, "-m", method, "-o", "one.ecgz", "-j", 1)
    run("encode", record, "-m", method, "-o", "two.ecgz", "-j", 2)
    assert Path("one.ecgz").read_bytes() == Path("two.ecgz").read_bytes()
    facts = info("one.ecgz")
    assert (facts["method"], facts["fs"], facts["frames"], facts["chunks"]) == (
        method,
        360,
        7200,
        3,
    )
    assert "channel 1" in run("info", "one.ecgz").out


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--ratio 3", "--ratio does not apply"),
        ("-m dct --prdn 5", "--prdn applies to method beat"),
        ("-m lossless --cr 5", "--cr"),
        ("-m walsh --codebook x", "--codebook does not apply"),
        ("-m walsh --notch 55", "50 or 60"),
        ("-m pmsb --preset cr7", "cr18"),
        ("-m ifs --range-size 1", "adaptive"),
        ("-m msvq --thresholds 1", "2 stages"),
        ("-m dct --ratio nan", "--ratio"),
        ("--prdn -1", "--prdn"),
        ("--prdn nan", "--prdn"),
        ("--max-error 5kg", "25uV"),
        ("--start soon", "mm:ss"),
        ("--fs 0", "--fs"),
        ("-m gzip", "lossless"),
        ("-j 0", "-j"),
        ("--nonsense", "--help"),
    ],
)
def test_wrong_usage_is_one_line_and_status_2(record, flags, cause):
    assert cause in refusal("encode", record, *flags.split(), status=2)
    assert not list(Path().glob("*.ecgz"))


def test_bad_input_is_one_line_and_status_1(record):
    assert "nothing: no such" in refusal("encode", "nothing")
    assert "0 L0, 1 L1" in refusal("encode", record, "--channels", "V9")
    assert "past the end" in refusal("encode", record, "--start", "1:00")
    assert "not a .ecgz file" in refusal("decode", "in/a.hea")
    run("encode", record)
    assert "is an input" in refusal("encode", "a.ecgz")
    Path("in/a.hea").unlink()
    assert "a.hea" in refusal("encode", "in/a.dat")


def test_nothing_is_overwritten_without_force(record):
    run("encode", record)
    assert "-f" in refusal("encode", record, "--prdn", 5)
    before = tree("in")
    run("encode", record, "--prdn", 5, "-f")
    assert "-f" in refusal("decode", "a.ecgz", "-o", "in")
    Path("in/a.hea").unlink()
    assert "a.dat exists" in refusal("decode", "a.ecgz", "-o", "in")
    assert tree("in") == {"a.dat": before["a.dat"]}


def test_a_span_reads_only_its_chunks(record, short_chunks):
    run("encode", record)
    data = bytearray(Path("a.ecgz").read_bytes())
    data[500] ^= 1
    Path("a.ecgz").write_bytes(data)
    run("decode", "a.ecgz", "--start", "0:16", "--duration", 2, "--channels", "L1", "-o", "b.csv")
    table = np.loadtxt("b.csv", delimiter=",", skiprows=1)
    assert np.allclose(table.T, [np.arange(5760, 6480) / 360, ecg()[1, 5760:6480] / 200], atol=1e-6)
    assert "--salvage" in refusal("decode", "a.ecgz", "--duration", 1, "-o", "c.csv")


def test_pipes(here):
    text = table_text(ecg()).encode()
    packed = process("encode", "-", "-o", "-", input=text, check=True).stdout
    assert process("decode", "-", "-o", "-", input=packed, check=True).stdout == text
    assert process("test", "-", input=packed).returncode == 0
    assert b'"fs": 360' in process("info", "-", "--json", input=packed).stdout
    process("decode", "-", "-o", "b.npy", input=packed, check=True)
    assert np.array_equal(np.load("b.npy").T, ecg())
    cut = process("decode", "-", "-o", "out", input=packed[:-3])
    assert (cut.returncode, tree("out")) == (1, {})


def on_a_terminal(*arguments, stream):
    screen, terminal = pty.openpty()
    with subprocess.Popen(
        [*COMMAND, *arguments], **{"stderr": subprocess.PIPE, stream: terminal}
    ) as child:
        errors = child.communicate()[1]
    os.write(terminal, b"\n")
    shown = os.read(screen, 1 << 16)
    os.close(terminal)
    os.close(screen)
    return child.returncode, shown, errors


def test_binary_output_to_a_terminal_is_refused(record):
    status, shown, errors = on_a_terminal("encode", "in/a", "-o", "-", stream="stdout")
    assert (status, shown.strip()) == (1, b"")
    assert b"terminal" in errors


def test_a_progress_bar_on_a_terminal_and_none_in_a_log(record, monkeypatch):
    write_record("in/b", ecg())
    monkeypatch.setenv("TQDM_NCOLS", "80")
    monkeypatch.setenv("TQDM_NROWS", "24")
    assert b"0/2" in on_a_terminal("encode", "in", "-o", "one", stream="stderr")[1]
    assert process("encode", "in", "-o", "two").stderr.startswith(b"encoded 2 records")
    assert process("encode", "in", "-o", "three", "-q").stderr == b""


def test_a_closed_pipe_is_quiet(here):
    ecgz.encode(ecg(200).T, "a.ecgz", fs=360)
    command = [*COMMAND, "decode", "a.ecgz", "--format", "csv", "-o", "-"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as child:
        child.stdout.close()
        assert child.stderr.read() == b""
    assert child.returncode != 0


def test_a_full_disk_leaves_the_old_file(record):
    Path("a.ecgz").write_bytes(b"old")

    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))

    environment = {**os.environ, "PYTHONDONTWRITEBYTECODE": "1"}
    result = process("encode", record, "-f", preexec_fn=limit, env=environment)
    assert (result.returncode, result.stderr.count(b"\n")) == (1, 1)
    assert {name: data for name, data in tree(".").items() if "in/" not in name} == {
        "a.ecgz": b"old"
    }


def heed_ctrl_c():
    """A shell starts a background job with SIGINT ignored, and every child inherits that."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_an_interruption_leaves_the_old_file(here, how):
    np.save("a.npy", np.tile(ecg(60), 100).T.astype("i2"))
    Path("out").mkdir()
    Path("out/a.npy.ecgz").write_bytes(b"old")
    command = [*COMMAND, "encode", "a.npy", "--fs", "360", "--prdn", "5", "-o", "out", "-f", "-j1"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, preexec_fn=heed_ctrl_c) as child:
        while not any(path.stat().st_size for path in Path("out").glob(".*.part")):
            assert child.poll() is None
            time.sleep(0.005)
        child.send_signal(how)
        assert b"Traceback" not in child.stderr.read()
    assert child.returncode != 0
    assert tree("out")["a.npy.ecgz"] == b"old"
    if how == signal.SIGKILL:
        run("encode", "a.npy", "--fs", 360, "--duration", 1, "-o", "out", "-f")
    assert list(tree("out")) == ["a.npy.ecgz"]


def test_names_carry_no_escapes(record):
    header = Path("in/a.hea")
    header.write_text(header.read_text().replace("L0", "\x1b[31mred\x9b") + "# \x1b]0;x\x07\n")
    run("encode", record)
    results = [run("info", "a.ecgz"), run("evaluate", record, "-m", "walsh")]
    results.append(run("encode", record, "--channels", "x", "-f", status=1))
    for result in results:
        assert "red" in result.out + result.err
        assert not set(result.out + result.err) & set("\x1b\x9b\x07")


def test_shell_completion():
    words = {"_ECGZ_COMPLETE": "bash_complete", "COMP_WORDS": "ecgz encode --pr", "COMP_CWORD": "2"}
    assert b"--prdn" in process(env={**os.environ, **words}).stdout


def test_encoding_and_decoding_import_nothing_heavy(record):
    script = (
        "import sys; from ecgz.cli import run\n"
        "assert run(['encode', 'in/a', '--prdn', '5']) == run(['decode', 'a.ecgz']) == 0\n"
        "assert not {'scipy', 'pandas', 'wfdb', 'matplotlib', 'pywt', 'tqdm'} & sys.modules.keys()"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


def test_a_selection_claims_no_ratio_to_the_whole_source(here):
    write_record("a", ecg(20))
    summary = run("encode", "a", "--duration", 2).err
    assert summary.endswith(f"the selected part, to {Path('a.ecgz').stat().st_size:,} bytes\n")


def test_an_output_that_names_a_foreign_file_makes_no_folder(record):
    run("encode", record)
    assert ".edf" in refusal("decode", "a.ecgz", "-o", "a.h5", status=2)
    assert "--format csv -o - | gzip > a.csv.gz" in refusal(
        "decode", "a.ecgz", "-o", "a.csv.gz", status=2
    )
    assert sorted(path.name for path in Path().iterdir()) == ["a.ecgz", "in"]
    for folder in ("a.mat/", "mitdb-1.0.0", "out.new"):
        run("decode", "a.ecgz", "-o", folder)
        assert Path(folder, "a.hea").is_file()


def test_a_compressed_table_is_shown_the_pipe(here):
    Path("a.csv.gz").write_bytes(gzip.compress(table_text(ecg(1)).encode()))
    assert "gzip -dc a.csv.gz | ecgz encode -" in refusal("encode", "a.csv.gz")
