"""Tables that invite a misreading: each is read rightly, kept exactly, or warned of."""

import numpy as np
import pytest
from formats.test_csv_meaning import described, opened, table, values_of
from synthetic import ecg

from ecgz.core.errors import InputError, NotAWaveformError

pytestmark = pytest.mark.usefixtures("here")

FS = 250
COUNTS = ecg(4, fs=FS)
A, B = COUNTS / 200
ROWS = np.arange(len(A))
TIMES = ROWS / FS
MICROVOLTS = COUNTS[0].astype(int) * 1300 // COUNTS[0].max()


def grouped(values, mark):
    return [f"{value:,}".replace(",", mark) for value in values]


@pytest.mark.parametrize(("mark", "delimiter"), [(".", ";"), (",", "\t")])
@pytest.mark.parametrize("rows_with_peaks", [300, len(ROWS)])
def test_a_mark_that_only_values_past_a_thousand_have_groups_them(mark, delimiter, rows_with_peaks):
    values = np.where(rows_with_peaks > ROWS, MICROVOLTS, MICROVOLTS // 2)
    text = table(f"t (ms){delimiter}ECG", ROWS * 4, grouped(values, mark), delimiter=delimiter)
    source = opened(text)
    assert np.array_equal(values_of(source), [values])
    assert [f"--decimal {mark}" in each for each in source.warnings] == [True]
    assert values_of(opened(text, decimal=mark)).max() < 1000


def test_thousands_that_begin_after_the_surveyed_rows_are_a_warning(monkeypatch):
    monkeypatch.setattr("ecgz.formats.csv.survey.SURVEYED_LINES", 500)
    source = opened(table("ECG", grouped(np.r_[MICROVOLTS // 2, MICROVOLTS], ".")), fs=FS)
    values_of(source)
    assert ["--decimal" in each for each in source.warnings] == [True]
