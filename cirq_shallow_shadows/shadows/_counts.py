"""Histograms of outcomes, as other stacks return them, turned into shots."""

import numbers
import re
import zlib
from collections.abc import Iterable, Mapping
from typing import Any, Literal, TypeAlias, get_args

import numpy as np
import pandas as pd

from cirq_shallow_shadows._base._arrays import Bits
from cirq_shallow_shadows._base._checks import as_integer, brief, check_type
from cirq_shallow_shadows._base._limits import check_allocation
from cirq_shallow_shadows._base._seeds import Purpose, Seed, generator, stream_of

BitOrder: TypeAlias = Literal["big", "little"]
Histogram: TypeAlias = Mapping[Any, int]


def shots_of_counts(
    counts: Iterable[Histogram],
    shape: tuple[int, int],
    bit_order: BitOrder,
    repetitions: int | None,
    seed: Seed,
) -> Bits:
    """Returns bits (circuits, repetitions, qubits), for a `shape` of (circuits, qubits).

    Each circuit's shots are shuffled, so that any part of them is a fair sample.
    """
    if bit_order not in get_args(BitOrder):
        raise ValueError(
            'bit_order must be "big" (the first qubit leftmost, as in Cirq) or "little" (the '
            f"first qubit rightmost, as in Qiskit), got {brief(bit_order)}."
        )
    histograms, (count, size) = _listed(counts), shape
    if len(histograms) != count:
        raise ValueError(f"counts has {len(histograms)} histograms, for {count} circuits.")
    if not count:
        raise ValueError("There are no circuits to import.")
    tallies = [_tallies(histogram, i) for i, histogram in enumerate(histograms)]
    totals = [sum(tally) for tally in tallies]
    kept = _shots_to_keep(totals, repetitions)
    check_allocation(count * kept * size + 8 * max(totals), "These shots", "Pass repetitions.")
    # Where all shots are kept there is no choice to make, so the same counts give the same shadow.
    stream = stream_of(0 if seed is None and kept == max(totals) else seed)
    # Two devices' counts must not be shuffled alike: that would make their shots r agree.
    digest = zlib.crc32(repr(tallies).encode())
    random = generator(stream, Purpose.OUTCOMES, digest)
    bits = np.empty((count, kept, size), np.uint8)
    for i, (histogram, tally) in enumerate(zip(histograms, tallies)):
        text = "".join(_digits(key, size, i) for key in histogram)
        outcomes = np.frombuffer(text.encode(), np.uint8).reshape(-1, size) - ord("0")
        shots = random.permutation(np.repeat(np.arange(len(tally)), tally))[:kept]
        bits[i] = outcomes[shots] if bit_order == "big" else outcomes[shots, ::-1]
    return bits


def _listed(counts: Iterable[Histogram]) -> list[Histogram]:
    if isinstance(counts, pd.DataFrame):  # A column for each outcome, and gaps for no shots.
        return [row.dropna().to_dict() for _, row in counts.iterrows()]
    if isinstance(counts, Mapping | str) or not isinstance(counts, Iterable):
        raise TypeError(
            f"counts must be a list with one histogram for each circuit, got {brief(counts)}."
        )
    listed = [each.to_dict() if isinstance(each, pd.Series) else each for each in counts]
    for histogram in listed:
        check_type("Each item of counts", histogram, Mapping)
    return listed


def _tallies(histogram: Histogram, circuit: int) -> list[int]:
    for key, value in histogram.items():
        if not (isinstance(value, numbers.Real) and value >= 0 and float(value).is_integer()):
            raise ValueError(
                f"The counts of circuit {circuit} give {brief(value)} for {brief(key)}, which is "
                "no number of shots. Pass raw counts, not probabilities or mitigated counts."
            )
    return [int(value) for value in histogram.values()]


def _shots_to_keep(totals: list[int], repetitions: int | None) -> int:
    least, most = min(totals), max(totals)
    poorest = f"circuit {totals.index(least)} has {least} shots"
    if repetitions is not None:
        if (kept := as_integer("repetitions", repetitions, minimum=1)) > least:
            raise ValueError(f"repetitions is {kept}, but {poorest}.")
        return kept
    if not least:
        raise ValueError(f"The counts of circuit {totals.index(0)} are empty.")
    if least != most:
        raise ValueError(
            f"The counts have unequal totals: {poorest}, and circuit {totals.index(most)} has "
            f"{most}. Pass repetitions={least} to keep so many of each, at random."
        )
    return least


def _digits(key: object, size: int, circuit: int) -> str:
    """Returns an outcome as `size` binary digits, the most significant first."""
    digits, subject = "?", f"The counts of circuit {circuit} have the key {brief(key)}"
    if isinstance(key, str):
        digits = "".join(key.split())  # Qiskit parts its registers by spaces.
        if re.fullmatch("0x[0-9a-f]+|0b[01]+", digits, re.IGNORECASE):
            digits = f"{int(digits, 0):0{size}b}"
    elif isinstance(key, numbers.Integral):
        digits = f"{int(key):0{size}b}"
    elif isinstance(key, tuple) and all(bit in (0, 1) for bit in key):
        digits = "".join(str(int(bit)) for bit in key)
    if digits.strip("01"):
        raise ValueError(f"{subject}, which is neither a bit string nor a non-negative integer.")
    if len(digits) != size:
        raise ValueError(
            f"{subject}, of the wrong length: it has {len(digits)} bits, for {size} qubits. Keys "
            "must hold the ensemble's qubits alone."
        )
    return digits
