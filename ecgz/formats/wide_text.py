"""Text in UTF-16 or UTF-32, which the readers work on as UTF-8, since there ASCII means itself."""

from ecgz.core.errors import InputError

# A layout stores a text's encoding as its position here. The first stands for any narrow one.
WIDE_ENCODINGS = ("", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be")
# ASCII in UTF-16 has a zero in every other byte. Without a byte-order mark, a file is taken for
# that if one side's zeros are over the first share of all its bytes, and the other's under the
# second.
_MANY_ZEROS, _FEW_ZEROS = 0.3, 0.02


def wide_encoding_of(start: bytes) -> str:
    """From a file's first bytes. These encodings keep a byte-order mark as a character."""
    for encoding in reversed(WIDE_ENCODINGS[1:]):
        if start.startswith("\ufeff".encode(encoding)):
            return encoding
    even, odd = (start[side::2].count(0) / max(len(start), 1) for side in (0, 1))
    if max(even, odd) > _MANY_ZEROS and min(even, odd) < _FEW_ZEROS:
        return "utf-16-le" if odd > even else "utf-16-be"
    return ""


def widen(text: bytes, encoding: str) -> bytes:
    return _recode(text, "utf-8", encoding) if encoding else text


def narrow(data: bytes, encoding: str) -> bytes:
    return _recode(data, encoding, "utf-8") if encoding else data


def _recode(data: bytes, source: str, target: str) -> bytes:
    try:
        return data.decode(source, "surrogatepass").encode(target, "surrogatepass")
    except UnicodeError:
        raise InputError(f"the text is not valid {source}, or is cut short") from None
