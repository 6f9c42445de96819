"""What a method provides: leads of one rate to bytes, and back."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from ecgz.core.arrays import Integers
from ecgz.core.limb_leads import LimbSum
from ecgz.core.options import Option
from ecgz.core.record import Channel, Samples
from ecgz.core.targets import Allowance, Targets
from ecgz.core.wire import Reader

if TYPE_CHECKING:
    from ecgz.vq.codebook import Codebook

# Told how many steps of training are done, and how many there are.
Progress = Callable[[int, int], None]
# The values that the user gave for a method's own flags, by name. The rest are absent.
MethodOptions = Mapping[str, Any]
Mask = NDArray[np.bool_]


@dataclass(frozen=True)
class Shape:
    """What a decoder knows of some leads before it reads their payload."""

    fs: float  # samples a second
    length: int  # samples a lead, at least 1
    channels: tuple[Channel, ...]  # at least one


class DerivedLead(NamedTuple):
    """A limb lead that a reader will compute from the decoded I and II. No payload holds it."""

    channel: Channel
    sum: LimbSum
    remainder: Integers | None  # what is then added to the sum
    samples: Samples
    present: Mask | None
    allowance: Allowance


class Limbs(NamedTuple):
    """The errors of I and II must keep the derived leads within their allowances too."""

    rows: tuple[int, int]  # of I and II
    samples: tuple[Samples, Samples]  # as the sums take them, even where they are not present
    derived: tuple[DerivedLead, ...]


@dataclass(frozen=True)
class Leads:
    """The channels of one chunk that share a rate."""

    shape: Shape
    samples: Samples  # (channels, length), bridged where they are not present
    present: Mask | None = None  # like samples: those that are neither missing nor stored apart
    allowances: tuple[Allowance, ...] = ()  # one a lead, when there are targets
    byte_budget: int | None = None  # when a size is asked for
    limbs: Limbs | None = None

    @cached_property
    def every_allowance(self) -> tuple[Allowance, ...]:
        """Those of the leads, and then those of any derived leads."""
        derived = self.limbs.derived if self.limbs else ()
        return self.allowances + tuple(each.allowance for each in derived)

    def splits_limbs(self, rows: slice) -> bool:
        """Whether these rows have one of I and II without the other."""
        chosen = range(len(self.samples))[rows]
        return self.limbs is not None and sum(row in chosen for row in self.limbs.rows) == 1

    def select(self, rows: slice) -> "Leads":
        """Some of the leads, with their share of any budget."""
        channels, chosen, limbs = self.shape.channels[rows], range(len(self.samples))[rows], None
        if self.limbs and all(row in chosen for row in self.limbs.rows):
            first, second = map(chosen.index, self.limbs.rows)
            limbs = self.limbs._replace(rows=(first, second))
        return Leads(
            replace(self.shape, channels=channels),
            self.samples[rows],
            None if self.present is None else self.present[rows],
            self.allowances[rows],
            self.byte_budget and self.byte_budget * len(channels) // len(self.samples),
            limbs,
        )


class Codec(ABC):
    """A method with its parameters. It keeps no state between calls.

    The class attributes declare its flags and what it can do; nothing else knows it by name. The
    defaults suit a lossy method with no parameters, no targets and no codebook.
    """

    # Its own flags. Their values reach `from_options`.
    OPTIONS: ClassVar[tuple[Option, ...]] = ()
    # Whether every sample comes back as it was.
    EXACT: ClassVar[bool] = False
    # The targets that it aims at, through `Leads`. Any other lossy method is still given
    # `max_error`, by corrections after it.
    TARGETS: ClassVar[frozenset[str]] = frozenset()
    # What it aims at when the user names no target.
    DEFAULT_TARGETS: ClassVar[Targets] = Targets()
    # Whether `evaluate` runs it when no method is named, and the flags that it then sweeps.
    EVALUATED_BY_DEFAULT: ClassVar[bool] = True
    DEFAULT_SWEEP: ClassVar[Mapping[str, tuple[object, ...]]] = {}
    # Whether it needs a codebook, and which of its flags shape one.
    HAS_CODEBOOK: ClassVar[bool] = False
    TRAINING_OPTIONS: ClassVar[tuple[Option, ...]] = ()

    @property
    def chunk_seconds(self) -> float | None:
        """How long a chunk is unless the user says. None for as long as memory allows."""
        return None

    @abstractmethod
    def encode(self, leads: Leads) -> bytes: ...

    @abstractmethod
    def decode(self, payload: bytes, shape: Shape) -> NDArray[np.integer] | NDArray[np.floating]:
        """(channels, length) values in stored units, the same on every CPU.

        The caller rounds and clips them. Any payload gives that shape or raises DamagedError.
        """

    @classmethod
    def from_options(cls, options: MethodOptions, codebook: "Codebook | None") -> Self:
        """Raises OptionError for a bad value, and CodebookError for a codebook that won't do."""
        return cls()

    def parameters(self) -> bytes:
        """What the container's header stores."""
        return b""

    @classmethod
    def from_parameters(cls, parameters: bytes, codebook: "Codebook | None") -> Self:
        """The codec that wrote a file. Raises DamagedError."""
        Reader(parameters).end()
        return cls()

    @classmethod
    def describe(cls, parameters: bytes) -> dict[str, object]:
        """The parameters for `info`, by flag name, in JSON's types.

        A `filters` entry lists, in words, each filter that changed the signal on purpose.
        """
        return {}

    def count(self, payload: bytes, shape: Shape) -> Counter[str]:
        """Events in a payload, which `info` adds up over a file."""
        return Counter()

    @classmethod
    def summarise(cls, counts: Counter[str]) -> dict[str, float]:
        """What `info` shows of those counts."""
        return {}

    @classmethod
    def default_codebook(cls, options: MethodOptions) -> str:
        """With HAS_CODEBOOK: the name of the shipped codebook for these options."""
        raise NotImplementedError

    @classmethod
    def train(
        cls, examples: Iterable[Leads], options: MethodOptions, seed: int, progress: Progress
    ) -> tuple[str, Mapping[str, Samples]]:
        """With HAS_CODEBOOK: a new codebook's preset name and tables."""
        raise NotImplementedError
