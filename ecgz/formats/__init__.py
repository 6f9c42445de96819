"""The file formats. Each is a row of the table here, which names the classes that do its work."""

from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

from ecgz.core.record import RecordInfo
from ecgz.formats import signatures
from ecgz.formats.base import Exporter, ReadOptions, Restorer, Source


class FormatSpec(NamedTuple):
    """What it takes to find a format's files. The rest is imported when it is used, since start-up
    time counts.
    """

    name: str
    # The format's `Source`, `Restorer` and any `Exporter`, each as "module.Name".
    source_at: str
    restorer_at: str
    exporter_at: str | None = None
    # A file with one of these endings is taken to be in this format. The first is for new files.
    endings: tuple[str, ...] = ()
    # Endings that other kinds of file have too. They name the format only in `decode -o FILE`.
    ambiguous_endings: tuple[str, ...] = ()
    # The usual ending of a file that starts with these bytes, if it has the format's signature.
    recognise: Callable[[bytes], str | None] = lambda start: None
    # Whether `decode -o NEW-NAME` restores the source under that name rather than convert it.
    restores_under_any_name: bool = True

    def open(self, path: Path, options: ReadOptions) -> Source:
        return _imported(self.source_at)(path, options)

    def restorer(self, info: RecordInfo, layout: bytes) -> Restorer:
        return _imported(self.restorer_at)(info, layout)

    @property
    def exporter(self) -> Exporter | None:
        """None where a file cannot be made from samples alone."""
        return _imported(self.exporter_at) if self.exporter_at else None


def _imported(place: str) -> Any:
    module, _, name = place.rpartition(".")
    return getattr(import_module(f"{__name__}.{module}"), name)


_HOSPITAL = "hospital.source.HospitalSource", "hospital.restorer.HospitalRestorer"

WFDB = FormatSpec(
    "wfdb",
    *("wfdb.source.WfdbSource", "wfdb.restorer.WfdbRestorer", "wfdb.exporter.EXPORTER"),
    endings=(".hea",),
    ambiguous_endings=(".dat",),
    restores_under_any_name=False,
)
# Text has no signature, so any file that has none is tried as a table.
TABLE = FormatSpec(
    "csv",
    *("csv.source.CsvSource", "csv.restorer.TableRestorer", "csv.exporter.EXPORTER"),
    endings=(".csv", ".tsv", ".txt"),
    restores_under_any_name=False,
)
ARRAY = FormatSpec(
    "npy",
    *("npy.file.open_file", "npy.restorer.ArrayRestorer", "npy.exporter.EXPORTER"),
    endings=(".npy",),
    recognise=signatures.npy,
)
# It keeps a file that is no recording, as plain bytes.
OPAQUE = FormatSpec("opaque", "opaque.OpaqueSource", "opaque.OpaqueRestorer")

# A .ecgz file stores its source's format as a position here, so add to the end.
FORMATS = (
    WFDB,
    TABLE,
    FormatSpec(
        "edf",
        *("edf.source.EdfSource", "edf.restorer.EdfRestorer", "edf.exporter.EXPORTER"),
        endings=(".edf", ".bdf"),
        recognise=signatures.edf,
    ),
    ARRAY,
    OPAQUE,
    FormatSpec("muse", *_HOSPITAL, endings=(".xml",), recognise=signatures.hospital("muse")),
    FormatSpec("dicom", *_HOSPITAL, endings=(".dcm",), recognise=signatures.hospital("dicom")),
    FormatSpec(
        "ishne", *_HOSPITAL, ambiguous_endings=(".ecg",), recognise=signatures.hospital("ishne")
    ),
    FormatSpec("aecg", *_HOSPITAL, endings=(".xml",), recognise=signatures.hospital("aecg")),
    FormatSpec(
        "cardiosoft", *_HOSPITAL, endings=(".xml",), recognise=signatures.hospital("cardiosoft")
    ),
)
FORMAT_NAMES = tuple(each.name for each in FORMATS)
# MATLAB, HDF5 and .npz files. What is read from one is stored as an ARRAY, so this has no number.
# Nor is it looked for in folders, since the file itself would not come back. New files are .mat.
VARIABLES = FormatSpec(
    "mat",
    *("variables.source.open_file", ARRAY.restorer_at, "variables.exporter.EXPORTER"),
    ambiguous_endings=(".mat",),
    recognise=signatures.variables,
)
EXPORTS = tuple(each for each in (*FORMATS, VARIABLES) if each.exporter_at)
# What `decode --format` takes.
EXPORT_NAMES = tuple(each.name for each in EXPORTS)


def format_named(name: str) -> FormatSpec:
    return VARIABLES if name == VARIABLES.name else FORMATS[FORMAT_NAMES.index(name)]
