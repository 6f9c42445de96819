"""Eun and Shin's Table 1, and their claims for the search and for relative indices."""

import io
from pathlib import Path

import numpy as np

from benchmarks.common import Data, table
from benchmarks.papers.protocol import lead_of, mean_cr_and_prd, train, trial
from ecgz.jobs.describe import describe_ecgz_file
from ecgz.methods.papers.pmsb import PmsbCodec, bands_of
from ecgz.pipeline.decode import EcgzFile
from ecgz.vq.lookup import load_codebook

RATE, BITS = 250, 12
TRAINING = ("100", "105", "114", "200", "202", "207", "208")
SCORED = ("100", "105", "200")
_UNSEEN = ("103", "111", "117", "213", "221", "234")
_PAPER = {
    "cr18": (18.08, 15.51),
    "cr15": (14.99, 11.64),
    "cr12": (11.96, 9.37),
    "cr6": (5.92, 5.03),
}


def _search_cost(signals: list[np.ndarray], codebook: Path) -> float:
    """Distances worked out, weighted by their dimension, over a full search's."""
    done = full = 0
    for signal in signals:
        bands = bands_of(signal)[1]
        for number, quantiser in PmsbCodec(load_codebook(codebook), "none").quantisers.items():
            winners, work = quantiser.search(bands[number])
            done += work * quantiser.codewords.shape[1]
            full += len(winners) * quantiser.codewords.size
    return done / full


def measure(data: Data) -> None:
    signals = {name: lead_of(data, name, 0, RATE, BITS) for name in TRAINING + _UNSEEN}
    rows, claims = [], []
    for preset, (paper_cr, paper_prd) in _PAPER.items():
        codebook = train(data, [signals[name] for name in TRAINING], RATE, preset=preset)
        scored, unseen = (
            [trial(signals[name], RATE, method="pmsb", codebook=codebook) for name in names]
            for names in (SCORED, _UNSEEN)
        )
        groups = [*([each] for each in scored), scored, unseen]
        pairs = ["{:.2f}, {:.2f}".format(*mean_cr_and_prd(group, BITS)) for group in groups]
        rows.append([f"`{preset}`", *pairs[:4], f"{paper_cr}, {paper_prd}", pairs[4]])
        facts = [
            describe_ecgz_file(EcgzFile(io.BytesIO(each.packed), (codebook,)), len(each.packed))
            for each in scored
        ]
        shares = [
            np.mean([each[key] for each in facts])
            for key in ("relative_index_share", "index_bits_saved_share")
        ]
        cost = _search_cost([signals[name] for name in SCORED], codebook)
        claims.append([f"`{preset}`", *(f"{100 * share:.0f}" for share in (cost, *shares))])
    table(
        "pmsb: CR, PRD at 250 Hz and 12 bits",
        ["", *SCORED, "Mean", "Paper", "Six unseen records"],
        *rows,
    )
    headings = [
        "",
        "Search cost, % (paper: 11)",
        "Relative indices, %",
        "Index bits saved, % (paper: 10 to 30)",
    ]
    table("pmsb: the two claims", headings, *claims)
