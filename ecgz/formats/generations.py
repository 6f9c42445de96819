"""How often a record was coded lossily, as far as ecgz's marks in it tell."""

import re
from dataclasses import replace

from ecgz.core.record import RecordInfo
from ecgz.formats.base import has_lossy_mark

# Not every format has room for each generation's mark, so this one stands for several.
REPEATED_MARK = "ecgz: lossy more than once, so the errors add up"
# A crowded EDF field ends in the bare word.
_ANY_MARK = re.compile(r"ecgz: (?:decoded from a )?lossy|\blossy$")
_HOW = re.compile(r"ecgz: decoded from a lossy file \((method [^)]*)\)")


def _marked_texts(info: RecordInfo) -> list[str]:
    fields = (f"{each.prefiltering} {each.transducer}" for each in info.context.acquisitions)
    return [text.strip() for text in (*info.comments, *fields) if has_lossy_mark(text)]


def stated_codings(info: RecordInfo) -> set[str]:
    """The methods and targets that its marks name."""
    return {how for text in _marked_texts(info) for how in _HOW.findall(text)}


def lossy_generations(info: RecordInfo) -> int:
    """At least so many. One generation may have left its mark on each channel and in a comment."""
    texts = _marked_texts(info)
    notes = [each for each in info.comments if each.startswith("ecgz: ") and has_lossy_mark(each)]
    # A hospital format keeps the start of a note, and a re-encoding puts all of it beside that.
    whole = [each for each in notes if not any(n != each and n.startswith(each) for n in notes)]
    in_one_text = (2 if REPEATED_MARK in text else len(_ANY_MARK.findall(text)) for text in texts)
    return max(len(whole), len(stated_codings(info)), *in_one_text)


def marked_if_repeated(info: RecordInfo, note: str | None) -> RecordInfo:
    """`note` is that of the file which it is now decoded from."""
    count = lossy_generations(info) + has_lossy_mark(note or "")
    if count < 2 or REPEATED_MARK in info.comments:
        return info
    return replace(info, comments=(*info.comments, REPEATED_MARK))
