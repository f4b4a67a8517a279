"""Histograms and integers, as other stacks return their outcomes, turned into shots."""

import numbers
import re
import zlib
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from cirq_shallow_shadows._base._arrays import AnyArray, Bits, offsets_of
from cirq_shallow_shadows._base._cells import LOST_ZEROS
from cirq_shallow_shadows._base._checks import as_array, as_integer, brief, check_type
from cirq_shallow_shadows._base._limits import check_allocation
from cirq_shallow_shadows._base._seeds import Purpose, Seed, generator, stream_of
from cirq_shallow_shadows._base._warnings import warn

Histogram: TypeAlias = Mapping[Any, int]


def histograms_in(items: Any, size: int, *, is_likely: bool) -> dict[Any, Histogram] | None:
    """Returns each circuit's histogram under its row's label, or None if the items are shots.

    `is_likely` says that the user called them counts, which decides for any frame or series.
    """
    if isinstance(items, list) and items and isinstance(first := items[0], Mapping | pd.Series):
        if isinstance(first, pd.Series) and not (
            is_likely or first.name == "count" or _are_bit_strings(first.index, size)
        ):
            return None
        listed = [each.to_dict() if isinstance(each, pd.Series) else each for each in items]
        for row, histogram in enumerate(listed):
            check_type(f"The histogram in row {row}", histogram, Mapping)
        return dict(enumerate(listed))
    if isinstance(items, list | np.ndarray) and len(items) and _is_dense(items[0], size):
        items, is_likely = pd.DataFrame(as_array("counts", items)), False
    if not isinstance(items, pd.DataFrame) or not _holds_counts(items, size, is_likely):
        return None
    labels = items.index if items.index.is_unique else range(len(items))
    return {k: row.dropna().to_dict() for k, (_, row) in zip(labels, items.iterrows())}


def _is_dense(row: Any, size: int) -> bool:
    """Says whether a row has a number for each outcome."""
    is_row = isinstance(row, list) or (isinstance(row, np.ndarray) and row.ndim == 1)
    return is_row and len(row) == 2**size and isinstance(row[0], numbers.Real)


def _are_bit_strings(texts: Any, size: int) -> bool:
    pattern = re.compile(f"[01]{{{size}}}")
    return len(texts) > (size == 1) and all(
        isinstance(text, str) and pattern.fullmatch(text.replace(" ", "")) for text in texts
    )


def _holds_counts(table: pd.DataFrame, size: int, is_likely: bool) -> bool:
    """Tells a column for each outcome from a column for each qubit, or for each repetition.

    Where in doubt it says counts. Integer shots then have unequal totals and are refused, while
    counts that were taken for shots would pass.
    """
    if _are_bit_strings(table.columns, size) and table.shape[1] != size:
        return True
    if _are_bit_strings(table.to_numpy().flat[:100], size) and size > 1:
        return False
    cells = table.apply(pd.to_numeric, errors="coerce")
    is_even, width = cells.sum(axis=1).nunique() == 1, table.shape[1]
    if not cells.max(axis=None) > 1:  # Bits, or the counts of single shots.
        return is_likely and (is_even or width != size)
    if is_likely or _are_bit_strings(table.columns, size):
        return True
    labels = list(map(str, table.columns))
    is_chosen = all(map(str.isdigit, labels)) and labels != list(map(str, range(width)))
    return width not in (1, size) and (
        width == 2**size or is_chosen or (is_even and len(table) > 1)
    )


def shots_of_counts(
    name: str,
    histograms: Mapping[Any, Histogram],
    count: int,
    size: int,
    repetitions: int | None,
    seed: Seed,
) -> Bits:
    """Returns bits (circuits, repetitions, qubits), the most significant first.

    Each circuit's shots are shuffled, so that any part of them is a fair sample.
    """
    if len(histograms) != count:
        raise ValueError(f"{name} has {len(histograms)} histograms, for {count} circuits.")
    rows = [brief(label) for label in histograms]
    tallies = [_tallies(histogram, row) for row, histogram in zip(rows, histograms.values())]
    totals = [sum(tally) for tally in tallies]
    kept = _shots_to_keep(totals, rows, repetitions)
    check_allocation(count * kept * size + 8 * max(totals), "These shots", "Pass repetitions.")
    keys = [key for histogram in histograms.values() for key in histogram]
    starts = offsets_of(list(map(len, tallies)))

    def subject(k: int) -> str:
        return f"The counts of circuit {rows[np.searchsorted(starts, k, 'right') - 1]} have the key"

    outcomes = bits_of_keys(np.fromiter(keys, object, len(keys)), size, subject)
    # Where all shots are kept there is no choice to make, so the same counts give the same shadow.
    stream = stream_of(0 if seed is None and kept == max(totals) else seed)
    # Two devices' counts must not be shuffled alike: that would make their shots r agree.
    random = generator(stream, Purpose.OUTCOMES, zlib.crc32(repr(tallies).encode()))
    bits = np.empty((count, kept, size), np.uint8)
    for i, tally in enumerate(tallies):
        shots = random.permutation(np.repeat(np.arange(len(tally)), tally))[:kept]
        bits[i] = outcomes[starts[i] + shots]
    return bits


def _tallies(histogram: Histogram, row: str) -> list[int]:
    for key, value in histogram.items():
        if type(value) is int and value >= 0:
            continue
        # One bad cell makes text of a whole column, whose other cells are not at fault.
        number = pd.to_numeric(value, errors="coerce") if isinstance(value, str) else value
        if not (isinstance(number, numbers.Real) and number >= 0 and float(number).is_integer()):
            raise ValueError(
                f"The counts of circuit {row} give {brief(value)} for {brief(key)}, which is "
                "no number of shots. Pass raw counts, not probabilities or mitigated counts."
            )
    return [int(float(v) if isinstance(v, str) else v) for v in histogram.values()]


def _shots_to_keep(totals: list[int], rows: Sequence[str], repetitions: int | None) -> int:
    least, most = min(totals), max(totals)
    poorest = f"circuit {rows[totals.index(least)]} has {least} shots"
    if repetitions is not None:
        if (kept := as_integer("repetitions", repetitions, minimum=1)) > least:
            raise ValueError(f"repetitions is {kept}, but {poorest}.")
        return kept
    if not least:
        raise ValueError(f"The counts of circuit {rows[totals.index(0)]} are empty.")
    if least != most:
        raise ValueError(
            f"The counts have unequal totals: {poorest}, and circuit {rows[totals.index(most)]} "
            f"has {most}. An empty cell counts as 0. Shadow.from_counts keeps equally many of each "
            f"with repetitions={least}. Pauli bases may instead have a row for each shot, with "
            "designed=True. If the numbers are no counts, but shots as integers, pass an array of "
            "the shape (circuits, repetitions, 1)."
        )
    return least


def bits_of_keys(keys: AnyArray, size: int, subject: Callable[[int], str]) -> Bits:
    """Returns whole shots as bits (keys, size), the most significant first.

    Args:
        keys: Integers, strings of bits, tuples of bits, or hexadecimal or decimal strings.
        size: The number of qubits.
        subject: Opens the sentence that refuses the key at some place.
    """
    if keys.dtype.kind in "iu" and size < 63 and keys.min() >= 0 and int(keys.max()) < 2**size:
        _warn_if_digits_are_bits(keys[:1000].tolist())
        packed = keys.astype(">u8").view(np.uint8).reshape(-1, 8)[:, -((size + 7) // 8) :]
        return np.ascontiguousarray(np.unpackbits(packed, axis=1)[:, -size:])
    places, distinct = pd.factorize(keys, use_na_sentinel=False)
    given = distinct.tolist()
    values = [int(key) for key in given] if _are_decimal(given, size) else given
    texts = [_digits(value, size) for value in values]
    for k, digits in enumerate(texts):
        if digits.strip("01") or len(digits) != size:
            opening = f"{subject(int(np.argmax(places == k)))} {brief(given[k])}"
            raise ValueError(f"{opening}, {_fault(given[k], digits, size)}")
    _warn_if_digits_are_bits(values)
    outcomes = np.frombuffer("".join(texts).encode(), np.uint8).reshape(-1, size) - ord("0")
    return np.asarray(outcomes[places])


def _are_decimal(keys: list[Any], size: int) -> bool:
    """Says whether keys are integers that JSON or a CSV file made text of.

    No integer of `size` bits has `size` decimal digits, but for 0 and 1. So a mistyped bit string
    does not pass for one.
    """
    if not all(isinstance(key, str) and re.fullmatch("0|[1-9][0-9]*", key) for key in keys):
        return False
    return any(key.strip("01") for key in keys) and all(len(key) < size for key in keys)


def _digits(key: object, size: int) -> str:
    """Returns an outcome in binary digits. Anything else stays in what is returned."""
    if isinstance(key, str):
        if len(key) == size and not key.strip("01"):
            return key
        digits = "".join(key.split())  # Qiskit parts its registers by spaces.
        if re.fullmatch("0x[0-9a-f]+|0b[01]+", digits, re.IGNORECASE):
            return f"{int(digits, 0):0{size}b}"
        return re.sub(r"[][(),]", "", digits)  # A tuple, as `str` writes it.
    if isinstance(key, numbers.Integral):
        return f"{int(key):0{size}b}"
    if isinstance(key, float) and key.is_integer() and key < 2**53:  # Larger ones lost their bits.
        return f"{int(key):0{size}b}"
    if isinstance(key, tuple) and len(key) == 1:  # From `multi_measurement_histogram`.
        return _digits(key[0], size)
    if isinstance(key, tuple) and all(bit in (0, 1) for bit in key):
        return "".join(str(int(bit)) for bit in key)
    return "?"


def _fault(key: object, digits: str, size: int) -> str:
    if digits.strip("01"):
        return f"which is neither a bit string nor an integer from 0 to 2^{size} - 1."
    fault = (
        f"of the wrong length: it has {len(digits)} bits, for {size} qubits. An outcome must hold "
        "the ensemble's qubits alone."
    )
    if isinstance(key, str) and len(digits) < size:
        return f"{fault} Give decimal text as int(key). {LOST_ZEROS}"
    return fault if str(key).strip("01.") else f"{fault} {LOST_ZEROS}"


def _warn_if_digits_are_bits(keys: list[Any]) -> None:
    integers = [int(key) for key in keys if isinstance(key, int | float | np.integer)]
    if integers and max(integers) > 1 and not any(str(key).strip("01") for key in integers):
        warn(
            f"The outcomes were read as integers, but all are written with the digits 0 and 1, "
            f"such as {max(integers)}. {LOST_ZEROS}"
        )
