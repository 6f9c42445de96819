import numpy as np

FULL_TAPER: int

def beat_tapers(
    positions: np.ndarray, members: np.ndarray, length: int, lead_in: int, span: int, fade: int
) -> np.ndarray: ...
def beat_phases(
    positions: np.ndarray, classes: np.ndarray, length: int, rate: int
) -> np.ndarray: ...
def add_beats(
    signal: np.ndarray,
    starts: np.ndarray,
    tapers: np.ndarray,
    weights: np.ndarray,
    templates: np.ndarray,
) -> None: ...
def add_tone(signal: np.ndarray, envelope: np.ndarray, frequency: int) -> None: ...
def normalise_weights(rows: np.ndarray) -> np.ndarray: ...
def mix_leads(
    components: np.ndarray, gains: np.ndarray, scalings: list[tuple[int, int, int, int, int]]
) -> np.ndarray: ...
