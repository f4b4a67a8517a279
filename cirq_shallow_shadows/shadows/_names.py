"""A number for each drawn circuit and each shot, which lasts through files, slices and joins.

Two shadows share a circuit if they hold the same name. Joins, error bars and calibrations all go by
that. `_sharing` adds the imports that name the same circuits apart.
"""

import zlib

import numpy as np

from cirq_shallow_shadows._base._arrays import Bits, Integers
from cirq_shallow_shadows.ensembles._gates import Gates

# 2^64 over the golden ratio. Multiples of it lie far apart (Fibonacci hashing).
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_SHOTS_TO_JUDGE_ORDER = 32


def circuit_names(gates: Gates) -> Integers:
    """Names each circuit by its stream and its index. A stream's names are consecutive."""
    is_one_stream = len(gates) and (gates.streams == gates.streams[0]).all()
    return _scattered(gates.streams[:1] if is_one_stream else gates.streams) + gates.indices


def shot_names(gates: Gates, bits: Bits) -> Integers:
    """Returns the name of each circuit's first shot. Its later shots count up from there.

    Two runs of one circuit then name their shots alike, which shows the correlation of simulations
    with one seed. But shots that were expanded from histograms come in order, and two such runs
    would look correlated when they are not. There the name depends on the outcomes too.
    """
    names = circuit_names(gates)
    if bits.shape[1] > 1:
        first = bits[:, :_SHOTS_TO_JUDGE_ORDER]
        weights = _scattered(np.arange(1, 1 + bits.shape[2])) >> 22  # Their sums are exact floats.
        codes = first @ weights.astype(float)
        changes, fewest = (np.count_nonzero(np.diff(c), axis=1) for c in (codes, np.sort(codes)))
        for circuit in np.flatnonzero(changes == fewest):  # Equal shots stand together.
            names[circuit] += zlib.crc32(bits[circuit].data) << 24
    return _scattered(names)


def places_among(names: Integers, others: Integers) -> Integers:
    """Returns where each name stands among some others, or -1."""
    order = np.argsort(others)
    places = order[np.searchsorted(others, names, sorter=order) % len(order)]
    return np.where(others[places] == names, places, -1)


def _scattered(numbers: Integers) -> Integers:
    """Hashes numbers to 62 bits, which leaves room to count on from each."""
    return (numbers.astype(np.uint64, copy=False) * _GOLDEN >> np.uint64(2)).view(np.int64)
