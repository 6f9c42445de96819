"""The errors that a lossy file reached: on its worst channel, and in microvolts too."""

from ecgz.core.measures import MEASURES, ErrorSums
from ecgz.core.record import Channel, RecordInfo, volts_in

# The measures that are in stored units. Those say little where ecgz found the step itself.
_SIZES = ("rms_error", "max_error")
_MICROVOLTS_A_VOLT = 1e6


def _microvolts_a_step(channel: Channel) -> float | None:
    volts = volts_in(channel.units)
    return None if volts is None else volts * _MICROVOLTS_A_VOLT / abs(channel.gain)


def note_errors(reached: dict[str, float], info: RecordInfo, errors: list[ErrorSums]) -> None:
    """Raises `reached` to one record's errors. It gains microvolts if the steps differ."""
    steps = [_microvolts_a_step(channel) for channel in info.channels]
    steps_differ = len(set(steps)) > 1
    for channel, step, sums in zip(info.channels, steps, errors, strict=True):
        measures = sums.measures(channel.baseline)
        found = {name: value for name in MEASURES if (value := measures[name]) is not None}
        if step is not None and steps_differ:
            found |= {f"{name}_uv": found[name] * step for name in _SIZES if name in found}
        for name, value in found.items():
            reached[name] = max(value, reached.get(name, value))


def with_microvolts(reached: dict[str, float], info: RecordInfo) -> dict[str, float]:
    steps = {_microvolts_a_step(channel) for channel in info.channels}
    if len(steps) != 1 or (step := steps.pop()) is None:
        return reached
    sizes = {name: reached[name] * step for name in _SIZES if name in reached}
    return reached | {f"{name}_uv": float(f"{size:.12g}") for name, size in sizes.items()}
