"""The beat detector against MIT-BIH's labels."""

import numpy as np
import wfdb

from benchmarks.common import Data, figures, records, stored
from ecgz.dsp.detect import detect_beats
from ecgz.dsp.matching import match_beats
from ecgz.evaluation.beats import BEAT_SYMBOLS

_TOLERANCE = 0.15  # s


def measure(data: Data) -> None:
    labelled = paired = found = in_flutter = 0
    for record in records(data.mitdb):
        labels = wfdb.rdann(str(record), "atr")
        beats = labels.sample[np.isin(labels.symbol, list(BEAT_SYMBOLS))]
        detected = detect_beats(np.ascontiguousarray(stored(record).T, np.int32), labels.fs)
        labelled += len(beats)
        paired += len(match_beats(beats, detected, _TOLERANCE * labels.fs)[0])
        found += len(detected)
        flutter_edges = labels.sample[np.isin(labels.symbol, ["[", "]"])]
        in_flutter += int((np.searchsorted(flutter_edges, detected) % 2).sum())
    figures(
        f"Beat detector: {labelled:,} labelled beats, matched within 150 ms",
        {
            "Sensitivity, %": 100 * paired / labelled,
            "Precision, %": 100 * paired / found,
            "Precision outside ventricular flutter, %": 100 * paired / (found - in_flutter),
        },
    )
