"""The README's commands, the API page's example and the example experiment work as written."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from support import run, whole_tree, write_record
from synthetic import ecg

import ecgz

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def code_in(page, language):
    return "".join(re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL))


def with_our_commands():
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    # The flags of a `make -s test` would otherwise reach the examples' own make.
    return {**os.environ, "PATH": path, "MAKEFLAGS": ""}


@pytest.mark.skipif(not shutil.which("bash"), reason="the commands are written for a shell")
def test_the_readme_commands_run(here):
    for seed, name in enumerate(("100", "101")):
        write_record(f"mitdb/{name}", ecg(20, seed=seed) + 1024, fmt="212", baseline=1024)
    Path("mitdb/RECORDS").write_text("100\n101\n")
    Path("mitdb/100.xws").write_text("notes")
    commands = [line for line in code_in("README.md", "sh").splitlines() if line.startswith("ecgz")]
    assert len(commands) >= 3
    for command in commands:
        subprocess.run(["bash", "-e", "-c", command], check=True, env=with_our_commands())
    assert whole_tree("restored") == whole_tree("mitdb")


@pytest.mark.parametrize(
    ("page", "number"), [("live.md", 0), ("reading.md", 0), *(("training.md", n) for n in range(3))]
)
def test_the_other_examples_run(here, page, number):
    code = re.findall(r"```python\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)[number]
    for optional in ("zarr", "h5py"):
        if f"import {optional}" in code:
            pytest.importorskip(optional)
    Path("example.py").write_text(code)
    subprocess.run([sys.executable, "-W", "error::UserWarning", "example.py"], check=True)


def test_the_api_example_runs(here):
    exec(code_in("docs/python-api.md", "python"), {})
    assert Path("a.ecgz").is_file()


@pytest.mark.skipif(not shutil.which("make"), reason="make is absent")
def test_the_example_experiment_redoes_only_what_changed(here):
    for name in ("Makefile", "own_codec.py"):
        shutil.copy(ROOT / "examples" / name, here)

    # A plain install has none of the extras.
    Path("sleepecg.py").write_text("raise ImportError")

    def make():
        done = subprocess.run(["make"], check=True, capture_output=True, env=with_our_commands())
        return re.findall(r"^ecgz (\S+)", done.stdout.decode(), re.MULTILINE)

    assert make()[-1] == "evaluate"
    assert Path("out/curves.png").read_bytes().startswith(b"\x89PNG")
    assert Path("out/results.csv").read_text().count(",rounding,") == 3
    assert make() == []
    Path("out/mine.ecgzcb").unlink()
    assert make() == ["train-codebook", "evaluate"]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE)
            assert anchor in [each.lower().replace(" ", "-") for each in headings]


def commands():
    listed = run("--help").out.partition("\nCommands:\n")[2]
    return re.findall(r"^  (\S+)", listed, re.MULTILINE)


def long_flags(text):
    return set(re.findall(r"(?<![\w-])--\w[\w-]*", text))


def test_every_command_is_documented():
    page = (ROOT / "docs" / "commands.md").read_text()
    assert commands()
    assert [name for name in commands() if f"| `{name}` |" not in page] == []


def test_every_flag_is_documented():
    helps = [run("--help").out, *(run(name, "--help").out for name in commands())]
    # A flag's names start its line. Elsewhere, wrapping may have cut one at a hyphen.
    names = re.findall(r"^  (-.*?)(?:  |$)", "".join(helps), re.MULTILINE)
    flags = long_flags(" ".join(names))
    assert {"--prd", "--prd-raw", "--output", "--no-verify"} <= flags
    assert flags - long_flags(" ".join(page.read_text() for page in PAGES)) == set()


def test_the_architecture_pages_method_needs_one_line_elsewhere(here):
    package = shutil.copytree(Path(ecgz.__file__).parent, here / "ecgz")
    (package / "methods" / "hold.py").write_text(code_in("docs/architecture.md", "python"))
    table = package / "methods" / "__init__.py"
    table.write_text(table.read_text().replace("\n}\n", '\n    "hold": "hold.HoldCodec",\n}\n', 1))
    write_record("a", ecg(2))
    script = """
import ecgz, ecgz.cli
assert ecgz.cli.run("encode a -m hold --every 3".split()) == 0
assert "every (N)" in ecgz.encode.__doc__
held = ecgz.decode("a.ecgz")
assert (held[0::3] == held[2::3]).all()
assert [row["setting"] for row in ecgz.evaluate("a", every=[2, 5])] == ["every 2", "every 5"]
"""
    subprocess.run([sys.executable, "-c", script], check=True)
