from benchmarks import (
    beat,
    builds,
    database,
    detector,
    fidelity,
    general,
    hospital,
    live,
    lossless,
    methods,
    scale,
    short,
    training,
)
from benchmarks.common import main

SECTIONS = (
    detector,
    lossless,
    short,
    general,
    beat,
    fidelity,
    methods,
    training,
    live,
    hospital,
    scale,
    builds,
    database,
)

main({module.__name__.rpartition(".")[2]: module.measure for module in SECTIONS})
