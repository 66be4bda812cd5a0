"""Hash functions, for tables of keys and for seeded draws."""

from typing import Any

import numpy as np

from fastsettle_kernels.jit import inlined, kernel
from fastsettle_kernels.types import I64, U8, U64

GOLDEN = np.uint64(0x9E3779B97F4A7C15)  # 2**64 over the golden ratio: multiplying by it spreads nearby keys apart
_FNV_OFFSET_BASIS = np.uint64(0xCBF29CE484222325)
_FNV_PRIME = np.uint64(0x100000001B3)


@inlined
def mixed(bits: Any) -> Any:
    """The output function of SplitMix64 (Steele, Lea and Flood, 2014): every bit depends on every bit."""
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@inlined
def home_slot(bits: np.uint64, mask: int) -> int:
    """Where a key starts its search in a hash table of `mask + 1` slots."""
    bits = bits * GOLDEN
    return int(np.int64(((bits ^ (bits >> np.uint64(32))) * GOLDEN) >> np.uint64(32))) & mask


@kernel
def hash_texts(joined: U8, ends: I64, hashes: U64) -> None:
    """FNV-1a of each text's bytes, mixed. Seeded draws depend on it, so it must never change."""
    start = 0
    for text in range(len(ends)):
        bits = _FNV_OFFSET_BASIS
        for byte in joined[start : ends[text]]:
            bits = (bits ^ np.uint64(byte)) * _FNV_PRIME
        start = ends[text]
        hashes[text] = mixed(bits)
