"""Whatever befalls a source and its archive: if `test` passes, `decode` gives everything back."""

import os
import shutil
import tempfile
import zipfile
from contextlib import suppress
from functools import cache
from pathlib import Path
from unittest import mock

from hypothesis import HealthCheck, Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, precondition, rule
from support import MANIFEST, attempt, table_text, tree
from synthetic import ecg

from ecgz.jobs.ledger import Ledger

STEMS = st.sampled_from(["a", "sub/b"])
SEEDS = st.integers(0, 2)
FLAGS = st.sampled_from(["", "-f", "--update", "--update", "--skip-existing"])


@cache
def samples(seed):
    return ecg(2, seed=seed)


class Killed(BaseException):
    pass


class Archivist(RuleBasedStateMachine):
    OUTPUT = "packed"

    def __init__(self):
        super().__init__()
        self.folder = Path(tempfile.mkdtemp())
        self.source, self.archive = self.folder / "in", self.folder / self.OUTPUT
        # For each file that was put in, the versions of it that `decode` may give.
        self.put_in = {}
        self.write_record("a", 0, "")
        self.write("sub/b.atr", b"beats")

    def teardown(self):
        shutil.rmtree(self.folder)

    def write(self, name, data):
        path = self.source / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(data)
        os.utime(path, (1e9, 1e9))  # only the content can tell that it has changed

    @rule(stem=STEMS, seed=SEEDS, comment=st.sampled_from(["", "# mended\n"]))
    def write_record(self, stem, seed, comment):
        name = Path(stem).name
        header = f"{name} 2 360 720\n" + f"{name}.dat 16\n" * 2 + comment
        self.write(f"{stem}.hea", header.encode())
        self.write(f"{stem}.dat", samples(seed).T.astype("<i2").tobytes())

    @rule(stem=STEMS, seed=SEEDS, kind=st.sampled_from(["recording", "labels", "no rate"]))
    def write_table(self, stem, seed, kind):
        texts = {
            "recording": table_text(samples(seed)),
            "labels": f"id,label\n1,N\n2,V{seed}\n",
            "no rate": "\n".join(map(str, samples(seed)[0])),
        }
        self.write(f"{stem}.csv", texts[kind].encode())

    @rule(stem=STEMS, ending=st.sampled_from(["atr", "hea"]), seed=SEEDS)
    def write_words(self, stem, ending, seed):
        self.write(f"{stem}.{ending}", b"words %d" % seed)

    @rule(stem=STEMS, ending=st.sampled_from(["atr", "hea", "dat", "csv"]))
    def delete_from_source(self, stem, ending):
        (self.source / f"{stem}.{ending}").unlink(missing_ok=True)

    def encode(self, flags, attach):
        more = ["--attach", "atr"] if attach else []
        return attempt("encode", self.source, "-o", self.archive, "-j", 1, *flags.split(), *more)

    @rule(flags=FLAGS, attach=st.booleans())
    def run_to_the_end(self, flags, attach):
        result = self.encode(flags, attach)
        # A run may decline to store a file, but only by saying so.
        said = [line for line in result.err.splitlines() if "is copied as it is" not in line]
        declined = any(line.startswith("ecgz:") and "to attach" not in line for line in said)
        self.note_source(is_sure=not declined)
        if flags == "-f":
            self.forget_what_force_dropped()
        if flags == "--update" and not declined:
            assert attempt("test", self.archive, "--against", self.source, "-j", 1).status == 0

    @rule(flags=FLAGS, attach=st.booleans(), renames=st.integers(0, 5))
    def kill_a_run(self, flags, attach, renames):
        replace, left = os.replace, iter(range(renames))

        def dying(old, new):
            if next(left, None) is None:
                raise Killed
            replace(old, new)

        # A killed run has no time for a last save, nor does it rename anything more.
        with mock.patch("os.replace", dying), mock.patch.object(Ledger, "_save"), suppress(Killed):
            self.encode(flags, attach)
        self.note_source(is_sure=False)
        if flags == "-f":
            self.forget_what_force_dropped()

    def note_source(self, is_sure):
        for name, data in tree(self.source).items():
            before = set() if is_sure else self.put_in.get(name, {None})
            self.put_in[name] = before | {data}

    def forget_what_force_dropped(self):
        """-f writes a record anew, without an attached file that its source has lost."""
        for name in self.put_in:
            if name.endswith(".atr") and not (self.source / name).exists():
                self.put_in[name].add(None)

    @precondition(lambda self: self.archive.exists())
    @rule(place=st.integers(0, 9), how=st.sampled_from(["delete", "empty", "flip"]))
    def damage_the_archive(self, place, how):
        if self.archive.is_dir():
            files = tree(self.archive)
        else:
            with zipfile.ZipFile(self.archive) as packed:
                files = {name: packed.read(name) for name in packed.namelist()}
        names = sorted(name for name in files if files[name] and name != MANIFEST)
        if not (names := [name for name in names if not name.endswith(".part")]):
            return
        name = names[place % len(names)]
        data = bytearray(files.pop(name))
        data[len(data) // 2] ^= 1
        if how != "delete":
            files[name] = bytes(data) if how == "flip" else b""
        if not self.archive.is_dir():
            with zipfile.ZipFile(self.archive, "w") as packed:
                for each, content in files.items():
                    packed.writestr(each, content)
        elif name in files:
            (self.archive / name).write_bytes(files[name])
        else:
            (self.archive / name).unlink()

    @invariant()
    def the_rule(self):
        if not self.archive.exists() or attempt("test", self.archive, "-j", 1).status:
            return
        out = self.folder / "out"
        shutil.rmtree(out, ignore_errors=True)
        assert attempt("decode", self.archive, "-o", out, "-j", 1).status == 0
        restored = tree(out)
        for name, versions in self.put_in.items():
            assert restored.get(name) in versions, name
        if attempt("test", self.archive, "--against", self.source, "-j", 1).status == 0:
            assert tree(self.source).items() <= restored.items()


class ZipArchivist(Archivist):
    OUTPUT = "packed.ecgz.zip"


TestFolder, TestZip = Archivist.TestCase, ZipArchivist.TestCase
TestFolder.settings = TestZip.settings = settings(
    max_examples=int(os.environ.get("ECGZ_EXAMPLES", 20)),
    stateful_step_count=20,
    derandomize=True,
    database=None,
    phases=[Phase.generate],  # shrinking a failure would take many minutes
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
