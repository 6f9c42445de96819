"""The header of an EDF, EDF+ or BDF file: fixed-width text fields."""

import math
import re
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property

from ecgz.core import limits
from ecgz.core.context import Acquisition
from ecgz.core.errors import InputError, NotARecordError
from ecgz.core.record import Channel, unit_symbol, volts_in
from ecgz.formats.base import decoded, has_lossy_mark

HEADER_BLOCK_BYTES = 256  # the size of the fixed part, and of each signal's fields together
EDF_VERSION, BDF_VERSION = b"0       ", b"\xffBIOSEMI"
FILE_FIELDS = {
    "version": 8,
    "patient": 80,
    "recording": 80,
    "date": 8,
    "time": 8,
    "header size": 8,
    "reserved": 44,
    "record count": 8,
    "record duration": 8,
    "signal count": 4,
}
SIGNAL_FIELDS = {
    "label": 16,
    "transducer": 80,
    "unit": 8,
    "physical minimum": 8,
    "physical maximum": 8,
    "digital minimum": 8,
    "digital maximum": 8,
    "prefiltering": 80,
    "samples a record": 8,
    "signal reserved": 32,
}
ANNOTATION_LABELS = ("EDF Annotations", "BDF Annotations")
# What stands for the note of a lossy file where that does not fit.
_SHORT_MARK, _SHORTEST_MARK = b"ecgz: lossy", b"lossy"
# The standard asks for ASCII, but devices write µV in their own country's code page.
_UNIT_CODE_PAGES = ("shift_jis", "gbk", "euc_kr", "big5", "cp437", "cp1251")


@dataclass(frozen=True)
class EdfHeader:
    data: bytes

    def place(self, name: str, signal: int = 0) -> slice:
        fields, start, count = FILE_FIELDS, 0, 1
        if name not in fields:
            fields, start, count = SIGNAL_FIELDS, HEADER_BLOCK_BYTES, self.signal_count
        start += count * sum(list(fields.values())[: list(fields).index(name)])
        return slice(start + signal * fields[name], start + (signal + 1) * fields[name])

    def text(self, name: str, signal: int = 0) -> str:
        return decoded(self.data[self.place(name, signal)].strip(b" \0"))

    def number(self, name: str, signal: int = 0, most: float | None = None) -> float:
        text = self.text(name, signal)
        try:
            value = float(text.replace(",", "."))
        except ValueError:
            value = math.nan
        if not math.isfinite(value) or (most is not None and not (value >= 0 and value % 1 == 0)):
            raise InputError(f"the EDF header's {name}, {text!r}, is not a valid number")
        if most is not None and value > most:
            raise InputError(f"the EDF header's {name}, {text}, is past the limit of {most}")
        return value

    @cached_property
    def signal_count(self) -> int:
        if len(self.data) < HEADER_BLOCK_BYTES or self.data[:1] not in (
            EDF_VERSION[:1],
            BDF_VERSION[:1],
        ):
            raise NotARecordError("not an EDF or BDF file")
        return int(self.number("signal count", most=limits.MAX_CHANNELS))

    @property
    def size(self) -> int:
        return HEADER_BLOCK_BYTES * (1 + self.signal_count)

    @property
    def sample_bytes(self) -> int:
        return 3 if self.data[:1] == BDF_VERSION[:1] else 2

    @cached_property
    def record_samples(self) -> list[int]:
        """Each signal's samples in one data record."""
        if len(self.data) != self.size:
            raise InputError("the EDF header is cut short")
        most = limits.MAX_CHUNK_SAMPLES
        record_samples = [
            int(self.number("samples a record", n, most)) for n in range(self.signal_count)
        ]
        if sum(record_samples) > most:
            raise InputError(f"an EDF data record is past the limit of {most} samples")
        return record_samples

    @cached_property
    def ordinary_signals(self) -> list[int]:
        """The signals that hold samples and not annotations."""
        return [
            n
            for n, size in enumerate(self.record_samples)
            if size and self.text("label", n) not in ANNOTATION_LABELS
        ]

    @cached_property
    def annotation_signals(self) -> list[int]:
        ordinary = set(self.ordinary_signals)
        return [n for n, size in enumerate(self.record_samples) if size and n not in ordinary]

    @property
    def is_discontinuous(self) -> bool:
        return self.text("reserved")[3:5] == "+D"

    @cached_property
    def record_frames(self) -> int:
        return math.gcd(*(self.record_samples[signal] for signal in self.ordinary_signals))

    @property
    def fs(self) -> float:
        if not self.ordinary_signals:
            return 1.0
        if (duration := self.number("record duration")) <= 0:
            raise InputError("the EDF header's record duration is not above 0")
        return float(f"{self.record_frames / duration:.12g}")

    def channel(self, signal: int) -> Channel:
        limit = 1 << 8 * self.sample_bytes - 1
        digital = [self.number(f"digital {end}", signal) for end in ("minimum", "maximum")]
        physical = [self.number(f"physical {end}", signal) for end in ("minimum", "maximum")]
        gain, baseline = 1.0, 0.0
        if physical[0] != physical[1] and digital[0] != digital[1]:
            gain = float(f"{(digital[1] - digital[0]) / (physical[1] - physical[0]):.14g}")
            baseline = float(f"{round(digital[0] - physical[0] * gain, 7):.14g}") + 0.0
        low, high = (int(min(max(end, -limit), limit - 1)) for end in sorted(digital))
        name, units = self.text("label", signal), self._unit(signal)
        bits = max((high - low).bit_length(), 1)
        per_frame = self.record_samples[signal] // self.record_frames
        return Channel(name, units, gain, baseline, bits, low, high, per_frame)

    def _unit(self, signal: int) -> str:
        field, text = self.data[self.place("unit", signal)].strip(b" \0"), self.text("unit", signal)
        others = [] if field.isascii() else [field.decode(c, "replace") for c in _UNIT_CODE_PAGES]
        return next(filter(volts_in, map(unit_symbol, [text, *others])), text)

    def acquisition(self, signal: int) -> Acquisition:
        channel = self.channel(signal)
        return Acquisition(
            adc_zero=(channel.low + channel.high + 1) // 2,
            transducer=self.text("transducer", signal),
            prefiltering=self.text("prefiltering", signal),
        )

    @property
    def start_time(self) -> str:
        """In whole seconds. In EDF+, the first data record may begin a fraction later."""
        # After 2084, EDF+ has "yy" for the year, which only its long date then gives.
        fields = f"{self.text('date').replace('yy', '00')} {self.text('time')}"
        try:
            day, month, year, hour, minute, second = map(int, re.findall(r"[0-9]+", fields))
            stated = re.match(r"Startdate \d\d-\w{3}-(\d{4})", self.text("recording"))
            year = int(stated[1]) if stated else year + (1900 if year >= 85 else 2000)
            moment = datetime(year, month, day, hour, minute, second)
        except ValueError:
            return ""
        withheld = self.text("recording").startswith("Startdate X")
        return (moment.time() if withheld else moment).isoformat()

    @property
    def is_marked_lossy(self) -> bool:
        texts = (
            self.text(name, signal)
            for signal in self.ordinary_signals
            for name in ("prefiltering", "transducer")
        )
        return any(has_lossy_mark(text) or text.split()[-1:] == ["lossy"] for text in texts)

    def _appended(self, name: str, signal: int, marks: list[bytes]) -> bytes | None:
        """A field with the first of these marks that fits after its text."""
        old = self.data[self.place(name, signal)].rstrip(b" \0")
        texts = ((old + b" " + mark).lstrip().ljust(SIGNAL_FIELDS[name]) for mark in marks)
        return next((text for text in texts if len(text) == SIGNAL_FIELDS[name]), None)

    @property
    def is_crowded(self) -> bool:
        """Whether some prefiltering field has no room even for the short mark."""
        return not all(
            self._appended("prefiltering", n, [_SHORT_MARK]) for n in self.ordinary_signals
        )

    def with_note(self, note: str, insist: bool = True) -> bytes:
        """EDF has no comments, so a note goes where each signal says how it was filtered.

        Without `insist`, a signal whose field has no room stays unmarked. With it, a lossy mark
        is shortened further, or goes in the transducer field, or at last replaces the text's end.
        """
        marks, lossy = [note.encode("ascii", "replace")], has_lossy_mark(note)
        if lossy:
            marks += [_SHORT_MARK, _SHORTEST_MARK] if insist else [_SHORT_MARK]
        names = ("prefiltering", "transducer") if insist else ("prefiltering",)
        data = bytearray(self.data)
        for signal in self.ordinary_signals:
            for name in names:
                if text := self._appended(name, signal, marks):
                    data[self.place(name, signal)] = text
                    break
            else:
                if insist and lossy:
                    end = self.place("prefiltering", signal).stop
                    data[end - len(_SHORTEST_MARK) - 1 : end] = b" " + _SHORTEST_MARK
        return bytes(data)
