"""Tells from its first bytes what a hospital's file is. Every folder run imports this module."""

import re
from typing import NamedTuple

from ecgz.formats.wide_text import wide_encoding_of

DICOM_PREAMBLE_BYTES = 128
DICOM_MAGIC = b"DICM"
ISHNE_MAGIC = b"ISHNE1.0"
# Each XML format's root element.
XML_ROOTS = {"RestingECG": "muse", "AnnotatedECG": "aecg", "CardiologyXML": "cardiosoft"}

_ISHNE_ANNOTATIONS_MAGIC = b"ANN  1.0"
_SCP_MAGIC, _SCP_MAGIC_AT = b"SCPECG", 16
_PHILIPS_ROOT = "restingecgdata"
# Old archives hold DICOM data sets with no preamble. They start with an early element of group 2
# or 8, followed by its type or by a short length, and soon name a UID of the standard's own.
_BARE_DICOM = rb"(?s)[\x02\x08]\0[\0-\x18]\0(?:[A-Z]{2}|[\0-\x40]\0\0\0).*1\.2\.840\.10008\."
# What may stand before the root: a comment, a processing instruction, a declaration up to its end
# or to the first one inside it, or what lies between those.
PROLOG_ITEM = r"""(?s)<!--.*?(?:-->|\Z)|<\?.*?(?:\?>|\Z)|<!(?:[^"'<>]+|"[^"]*"|'[^']*')*|[^<]+"""
_START_TAG = r"\s*<(?:[\w.-]+:)?([\w.-]+)[\s/>]"


class Identity(NamedTuple):
    format_name: str | None  # None if ecgz does not read it, or the first bytes cannot tell
    ending: str
    refusal: str = ""  # why ecgz does not read it


def identify(start: bytes) -> Identity | None:
    """None for a file that is nothing like a hospital's."""
    if start.startswith(ISHNE_MAGIC):
        return Identity("ishne", ".ecg")
    if start.startswith(DICOM_MAGIC, DICOM_PREAMBLE_BYTES) or re.match(_BARE_DICOM, start):
        return Identity("dicom", ".dcm")
    if start.startswith(_ISHNE_ANNOTATIONS_MAGIC):
        return Identity(None, ".ann", "it holds ISHNE annotations, not samples")
    if start.startswith(_SCP_MAGIC, _SCP_MAGIC_AT):
        return Identity(None, ".scp", _unread("an SCP-ECG file"))
    return _identify_xml(
        start.decode(wide_encoding_of(start) or "utf-8", "replace").lstrip("\ufeff")
    )


def identify_root(root: str) -> Identity:
    if root in XML_ROOTS:
        return Identity(XML_ROOTS[root], ".xml")
    if root == _PHILIPS_ROOT:
        return Identity(None, ".xml", _unread("Philips XML"))
    refusal = f"it is XML with the root <{root[:40]}>, not an ECG from MUSE, CardioSoft or HL7 aECG"
    return Identity(None, ".xml", refusal)


def _identify_xml(text: str) -> Identity | None:
    if not text.lstrip().startswith("<"):
        return None
    position = 0
    while item := re.compile(PROLOG_ITEM).match(text, position):
        position = item.end()
    has_prolog = text.lstrip().startswith(("<?xml", "<!--", "<!DOCTYPE"))
    tag = re.compile(_START_TAG).match(text, position)
    if tag is None:
        # The root may lie beyond a long comment.
        return Identity(None, ".xml") if has_prolog else None
    identity = identify_root(tag[1])
    # A table's heading can look like a tag, as in "<time>,<ecg>".
    if identity.format_name or has_prolog or "</" in text or "xmlns" in text:
        return identity
    return None


def _unread(what: str) -> str:
    return f"it is {what}, which ecgz does not read; export it as DICOM or HL7 aECG"
