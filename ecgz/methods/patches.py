"""The patch layer: small triangles that put a decoded lead right, after any lossy method."""

import math

import numpy as np

from ecgz.core.arrays import Integers
from ecgz.entropy.range_coder import RangeCoder
from ecgz.methods._patch_codes import code_patches

# One lead's: a row for each, of its centre, its size, whether it is balanced, and its height.
Patches = Integers
NO_PATCHES: Patches = np.empty((0, 4), np.int64)

_BITS_BESIDE_GAP = 7.5  # about what a patch takes beyond log2 of the mean gap

# Past so many patches, a finer quantiser is certain to be cheaper.
_SAMPLES_A_PATCH, _SPARE_PATCHES = 16, 64


def most_patches(length: int) -> int:
    return length // _SAMPLES_A_PATCH + _SPARE_PATCHES


def estimate_bits(count: float, length: int) -> float:
    return count * (math.log2(length / count + 1) + _BITS_BESIDE_GAP) if count else 0.0


def write_patches(coder: RangeCoder, leads: list[Patches], length: int) -> None:
    if not coder.flag(any(map(len, leads))):
        return
    for patches in leads:
        if coder.uint(most_patches(length), len(patches)):
            code_patches(coder, patches[np.lexsort(patches.T[::-1])], length)


def read_patches(coder: RangeCoder, leads: int, length: int) -> list[Patches]:
    found = [NO_PATCHES] * leads
    if coder.flag():
        for lead in range(leads):
            if count := coder.uint(most_patches(length)):
                found[lead] = np.zeros((count, 4), np.int64)
                code_patches(coder, found[lead], length)
    return found
