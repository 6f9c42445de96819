from ecgz.core.arrays import Integers
from ecgz.core.record import Samples

FACTOR_BITS: int

def sum_errors(original: Samples, decoded: Samples) -> tuple[int, float, float, float, float]: ...
def sum_limbs(
    first: Samples, second: Samples, first_factor: int, second_factor: int, offset: int
) -> Integers: ...
def clipped(values: Integers, low: int, high: int) -> Samples: ...
