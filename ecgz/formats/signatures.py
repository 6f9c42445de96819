"""How each format's files start. Each function gives the usual ending of a file that it knows."""

import re
from collections.abc import Callable

from ecgz.formats.hospital.signature import identify

# EDF has no signature but its version, "0", so the start date after two text fields must be there.
_EDF_START = re.compile(rb"0 {7}.{160}\d\d\D\d\d\D", re.DOTALL)


def edf(start: bytes) -> str | None:
    if start.startswith(b"\xffBIOSEMI"):
        return ".bdf"
    return ".edf" if _EDF_START.match(start) else None


def npy(start: bytes) -> str | None:
    return ".npy" if start.startswith(b"\x93NUMPY") else None


def variables(start: bytes) -> str | None:
    if start.startswith((b"MATLAB 5.0 MAT-file", b"MATLAB 7.3 MAT-file")):
        return ".mat"
    return ".h5" if start.startswith(b"\x89HDF\r\n\x1a\n") else None


def hospital(name: str) -> Callable[[bytes], str | None]:
    """It also claims look-alikes, such as other XML, so that opening one can say what it is."""

    def recognise(start: bytes) -> str | None:
        identity = identify(start)
        return identity.ending if identity and identity.format_name in (name, None) else None

    return recognise
