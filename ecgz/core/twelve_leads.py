"""Adds the limb leads that follow from I and II to a record that lacks them."""

from dataclasses import replace

import numpy as np

from ecgz.core.arrays import Doubles
from ecgz.core.errors import InputError
from ecgz.core.limb_leads import CHEST_LEADS, DERIVED_LEADS, standard_rows
from ecgz.core.record import HIGHEST, MISSING, Channel, Chunk, RecordInfo, Samples, in_units

STANDARD_LEADS = ("I", "II", *DERIVED_LEADS, *CHEST_LEADS)
# A number of steps that is nearer than this to a whole one is whole.
_WHOLE = 1e-6
DERIVED_MARK = "ecgz: derived from I and II"
_DERIVED_NOTE = f"{DERIVED_MARK}: "


def derived_earlier(info: RecordInfo) -> list[str]:
    """The leads that its comments or transducer fields mark as derived."""
    notes = (each for each in info.comments if each.startswith(_DERIVED_NOTE))
    named = {name for each in notes for name in each.removeprefix(_DERIVED_NOTE).split(", ")}
    taken = zip(info.channels, info.context.acquisitions, strict=False)
    named |= {channel.name for channel, how in taken if how.transducer == DERIVED_MARK}
    return [each.name for each in info.channels if each.name in named & DERIVED_LEADS.keys()]


def obstacle_to_deriving(info: RecordInfo) -> str | None:
    """Why the limb leads that a record lacks cannot be derived, if so."""
    rows = standard_rows(info.channels)
    if rows.keys() >= DERIVED_LEADS.keys():
        return None
    if not rows.keys() >= {"I", "II"}:
        return "it does not have both of the leads I and II"
    first, second = info.channels[rows["I"]], info.channels[rows["II"]]
    if first.samples_per_frame != second.samples_per_frame or not in_units(second, first.units):
        return "its leads I and II differ in their rate or their unit"
    return None


class TwelveLeads:
    """A record with all six limb leads. The standard leads come first, in the standard order.

    aVR, aVL and aVF fall halfway between the steps of I and II, so they get steps of half the
    size. `whole_steps` is for bare integers, where nothing would tell of such a second scale.
    """

    def __init__(self, record: RecordInfo, whole_steps: bool = False) -> None:
        if obstacle := obstacle_to_deriving(record):
            raise InputError(f"no leads can be derived, since {obstacle}")
        self._record, self._rows = record, standard_rows(record.channels)
        self.derived = [name for name in DERIVED_LEADS if name not in self._rows]
        self._added = [self._channel(name, whole_steps) for name in self.derived]
        # The derived leads are put after the record's own, and all are then taken in this order.
        count = len(record.channels)
        places = self._rows | {name: count + n for n, name in enumerate(self.derived)}
        self._order = [places[name] for name in STANDARD_LEADS if name in places]
        self._order += [row for row in range(count) if row not in places.values()]

        context, comments = record.context, record.comments
        if context.acquisitions:
            taken = [*context.acquisitions]
            taken += [taken[self._rows["I"]] for _ in self.derived]
            context = replace(context, acquisitions=tuple(self._ordered(taken)))
        if self.derived:
            comments += (_DERIVED_NOTE + ", ".join(self.derived),)
            if context.array_type and np.dtype(context.array_type).kind != "f":
                context = replace(context, array_type="")  # a difference may not fit that type
        channels = tuple(self._ordered([*record.channels, *self._added]))
        self.info = replace(record, channels=channels, context=context, comments=comments)

    def _ordered(self, own_then_derived: list) -> list:
        return [own_then_derived[place] for place in self._order]

    def _channel(self, name: str, whole_steps: bool) -> Channel:
        first = self._record.channels[self._rows["I"]]
        parts = 1 if whole_steps or name == "III" else 2
        # No derived lead lies further from its baseline than twice what I and II can.
        reach = 2 * parts * max(first.high - first.baseline, first.baseline - first.low)
        baseline = first.baseline * parts
        return replace(
            first,
            name=name,
            gain=first.gain * parts,
            baseline=baseline,
            low=max(int(baseline - reach), MISSING + 1),
            high=min(int(baseline + reach), HIGHEST),
        )

    def completed(self, chunk: Chunk) -> Chunk:
        """A derived sample is missing wherever that of I or II is."""
        channels, samples = list(chunk.channels), list(chunk.samples)
        values = list(chunk.values) or [None] * len(samples)
        if self.derived:
            first, second = (self._in_unit_of_first(chunk, lead) for lead in ("I", "II"))
        for channel in self._added:
            of_first, of_second = DERIVED_LEADS[channel.name]
            stored, exact = _on_steps(of_first * first + of_second * second, channel)
            channels.append(channel)
            samples.append(stored)
            values.append(exact)
        slack = [*chunk.slack, *[0.0] * len(self.derived)]
        return Chunk(
            chunk.start,
            chunk.frames,
            tuple(self._ordered(channels)),
            self._ordered(samples),
            slack=tuple(self._ordered(slack)) if chunk.slack else (),
            values=self._ordered(values),
        )

    def _in_unit_of_first(self, chunk: Chunk, lead: str) -> Doubles:
        row = self._rows[lead]
        own = chunk.channels[row]
        if (converted := in_units(own, self._added[0].units)) is None:
            raise InputError(f"no leads can be derived, since the unit of {lead} changes")
        return chunk.physical(row) * (own.gain / converted.gain)


def _on_steps(values: Doubles, channel: Channel) -> tuple[Samples, Doubles | None]:
    """The nearest stored integers, and the values too unless those say it all."""
    steps = values * channel.gain + channel.baseline
    nearest = np.rint(steps).clip(channel.low, channel.high)
    is_exact = not (np.abs(steps - nearest) > _WHOLE).any()
    stored = np.where(np.isnan(steps), MISSING, nearest).astype(np.int32)
    return stored, None if is_exact else values
