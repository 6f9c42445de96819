"""`ecgz.train_codebook`."""

from pathlib import Path
from typing import Any

from ecgz.api.arrays import ARRAY_OPTIONS, as_sources, split_options
from ecgz.api.common import Array, PathLike, Paths, listing
from ecgz.methods import method_options
from ecgz.pipeline.settings import INPUT_OPTIONS, check_names

_OPTIONS = (*method_options(for_training=True), *INPUT_OPTIONS)


@listing((*_OPTIONS, *ARRAY_OPTIONS))
def train_codebook(
    source: Paths | Array,
    output: PathLike,
    *,
    method: str = "pmsb",
    seed: int = 0,
    force: bool = False,
    **options: Any,
) -> str:
    """Train a codebook for a method that uses one, and write it to a file.

    Args:
        source: A path, a list of paths, or an array of (frames,) or (frames, channels).
        output: The codebook's file. Pass it to `encode` as `codebook`.
        method: The method that it is for.
        seed: The same records and seed give the same codebook.
        force: Overwrite an existing file.

    Keyword Args:
        {options}

    Returns:
        The codebook's ID, which every file that is coded with it stores.

    Raises:
        OptionError: The keywords are wrong, or the method has no codebook.
        InputError: A source cannot be read, or has nothing to train on.
        OutputError: The output exists or cannot be written.

    Example:
        >>> samples = 200 * np.sin(np.arange(36_000) / 40) ** 31
        >>> len(ecgz.train_codebook(samples, "mine.ecgzcb", fs=360, preset="cr12"))
        16
    """
    from ecgz.jobs.train import train

    description, rest = split_options(options, source)
    check_names(rest, [each.name for each in _OPTIONS])
    return train(as_sources(source, description), Path(output), method, rest, seed, force).id
