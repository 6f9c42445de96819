"""Which of a table's columns are signals, and why the others are not."""

import re
from collections.abc import Callable
from typing import NamedTuple

from ecgz.core.errors import NotAWaveformError
from ecgz.core.record import volts_in
from ecgz.core.selection import find_by_name
from ecgz.dsp.waveform import FEW_ROWS, Motion
from ecgz.formats.csv.clocks import looks_like_clock
from ecgz.formats.csv.columns import Column, ColumnRole

# A counter goes up in at least this share of its rows. It may start again in the rest.
_COUNTING_SHARE = 0.7


class RoleTest(NamedTuple):
    holds: Callable[[Column], object]
    role: ColumnRole
    reason: str = ""  # why it is no signal
    is_weak: bool = False  # the values would suit a signal too


def _has_letters(column: Column) -> bool:
    return bool(re.search(rb"[A-Za-z]{2}|^\W*[A-Za-z]", b",".join(column.cells)))


def _is_no_numbers(column: Column) -> bool:
    """A signal's cells may be mostly marks. A lead's that are spelled oddly are refused by line."""
    is_lead = column.named_lead and (len(column.numbers) or not _has_letters(column))
    return column.is_text and not (is_lead or column.motion is Motion.SMOOTH)


def _is_clock(column: Column) -> bool:
    """Stamps that a packet's rows share rise only now and then, so another name outweighs that."""
    rises, movement = column.motion is Motion.ONE_WAY, column.movement
    is_count = column.named_count and not (column.named_lead or (column.numbers % 1).any())
    is_stairs = not movement.falling and (movement.steps > 0).sum() > FEW_ROWS
    if column.named_time or is_count or (is_stairs and not column.name):
        return rises or (movement.span > 0 and not movement.falling)
    return rises and bool(movement.rising > _COUNTING_SHARE) and not column.named_lead


def _is_flag(column: Column) -> bool:
    if column.named_codes:
        return column.motion not in (Motion.ROUGH, Motion.TOO_SHORT)
    return not column.named_lead and set(column.numbers.tolist()) == {0, 1}


# The first test that holds gives a column its role. Values come first, and names break ties.
TESTS = (
    RoleTest(lambda c: c.is_text and looks_like_clock(c.cells), ColumnRole.TIME, "it holds times"),
    RoleTest(
        lambda c: _is_no_numbers(c) and not _has_letters(c) and len(set(c.cells)) > FEW_ROWS,
        ColumnRole.OTHER,
        "its cells are no plain numbers",
        is_weak=True,
    ),
    RoleTest(_is_no_numbers, ColumnRole.OTHER, "it holds words"),
    RoleTest(lambda c: volts_in(c.units), ColumnRole.SIGNAL),
    RoleTest(_is_clock, ColumnRole.TIME, "it rises like a clock or a counter"),
    RoleTest(
        lambda c: c.is_occasional and not c.named_lead,
        ColumnRole.OTHER,
        "most of its cells are empty",
        is_weak=True,
    ),
    RoleTest(lambda c: c.motion is Motion.SMOOTH, ColumnRole.SIGNAL),
    RoleTest(_is_flag, ColumnRole.OTHER, "it holds flags or labels"),
    RoleTest(lambda c: c.named_lead, ColumnRole.SIGNAL),
    RoleTest(lambda c: not len(c.numbers), ColumnRole.OTHER, "its first rows are empty"),
    RoleTest(lambda c: c.named_codes, ColumnRole.OTHER, "it is named like a flag", is_weak=True),
    RoleTest(lambda c: c.named_time, ColumnRole.TIME, "it is named like a time", is_weak=True),
    RoleTest(lambda c: True, ColumnRole.SIGNAL),
)
_NOT_CHOSEN = RoleTest(lambda c: True, ColumnRole.OTHER, "it is not among --signals")


def assign_roles(columns: list[Column], wanted: tuple[str, ...] | None, is_live: bool) -> None:
    """`wanted` overrules the tests."""
    chosen = {find_by_name(each, [c.name for c in columns], "column") for each in wanted or ()}
    for column in columns:
        test = next(test for test in TESTS if test.holds(column))
        if column.place in chosen:
            test = TESTS[-1]
        elif wanted is not None:
            test = _NOT_CHOSEN if test.role is ColumnRole.SIGNAL else test._replace(is_weak=False)
        _, column.role, column.reason, column.is_doubtful, column.is_judged = *test, wanted is None
    if not any(each.role is ColumnRole.SIGNAL for each in columns):
        # A stream may begin with a ramp or a calibration pulse, and a few rows may rise by chance.
        last = columns[-1]
        if last.is_text or last.named_time or not (is_live or len(last.cells) <= FEW_ROWS):
            raise NotAWaveformError(
                f"none of its columns is a signal ({last.title}: {last.reason}); "
                "name them with --signals"
            )
        last.role = ColumnRole.SIGNAL
