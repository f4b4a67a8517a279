"""Tables of bits or of bases, as people type them and spreadsheets save them."""

import collections
from collections.abc import Mapping
from typing import Any, NamedTuple, NoReturn

import numpy as np
import pandas as pd

from cirq_shallow_shadows._base._arrays import AnyArray, Bits
from cirq_shallow_shadows._base._checks import as_array, brief

LOST_ZEROS = (
    "If strings of digits were taken for numbers and lost their leading zeros, read them with "
    "dtype=str and pad them with .str.zfill."
)
# What an empty cell, and a number or a truth value, become in a column of text.
_MISSING = {"", "NAN", "NONE", "<NA>"}
_WORDS = {"0.0": "0", "1.0": "1", "2.0": "2", "FALSE": "0", "TRUE": "1"}
_UNKNOWN = 255


class Alphabet(NamedTuple):
    """The number that each character stands for, from 0 up, and how messages list them."""

    numbers: Mapping[str, int]
    description: str


BITS = Alphabet({"0": 0, "1": 1}, "only 0 and 1")
BASES = Alphabet({"0": 0, "1": 1, "2": 2, "X": 0, "Y": 1, "Z": 2}, "0, 1, 2 or the letters X, Y, Z")


class Cells:
    """A rectangular table with no cell missing, which can say where a bad cell is.

    Attributes:
        name: What the user calls it.
        array: The cells: numbers, or text.
    """

    def __init__(self, name: str, table: Any) -> None:
        self.name, self.array = name, as_array(name, table)
        self._labels = table.axes if isinstance(table, pd.DataFrame | pd.Series) else []
        if self.array.dtype.kind in "Of" and (gaps := pd.isna(self.array)).any():
            self.refuse(int(np.argmax(gaps)), "has a missing value")
        if self.array.dtype.kind == "S":
            self.array = self.array.astype(str)

    def place(self, cell: int) -> str:
        """Names a cell of the flattened table: by its labels if it has any, and else from 0."""
        index = [int(i) for i in np.unravel_index(cell, self.array.shape)]
        for axis, labels in enumerate(self._labels):
            index[axis] = labels[index[axis] : index[axis] + 1].tolist()[0]
        axes = ("row", "repetition", "column") if len(index) == 3 else ("row", "column")
        return ", ".join(f"{axis} {brief(label)}" for axis, label in zip(axes, index))

    def refuse(self, cell: int, fault: str, advice: str = "") -> NoReturn:
        where = f" in {self.place(cell)}" if self.array.ndim else ""
        raise ValueError(f"{self.name} {fault}{where}. {advice}".strip())

    def symbols(self, alphabet: Alphabet, advice: str = "") -> Bits:
        """Returns a fresh array of what the cells stand for, with a last axis for each cell's text.

        That axis has the length 1 for numbers. In text, case and white space do not count.
        """
        if self.array.dtype.kind in "UO":
            return self._of_text(alphabet, advice)
        if self.array.dtype.kind not in "biuf":
            raise ValueError(
                f"{self.name} must hold {alphabet.description}, got values of type "
                f"{self.array.dtype}."
            )
        with np.errstate(invalid="ignore"):
            numbers = self.array.astype(np.uint8, order="C")
        if (wrong := (numbers != self.array) | (numbers > max(alphabet.numbers.values()))).any():
            self._refuse_symbol(int(np.argmax(wrong)), alphabet, advice)
        return numbers[..., None]

    def _of_text(self, alphabet: Alphabet, advice: str) -> Bits:
        texts = self.array.astype(str).ravel()
        if ((numbers := _look_up(texts, alphabet)) == _UNKNOWN).any():  # Tidying is the slow part.
            tidied = ["".join(text.split()).upper() for text in texts.tolist()]
            tidied = [_WORDS.get(text, text) for text in tidied]
            [(usual, _)] = collections.Counter(map(len, tidied)).most_common(1)
            for cell, text in enumerate(tidied):
                if text in _MISSING:
                    self.refuse(cell, "has a missing value")
                if not alphabet.numbers.keys() >= set(text):
                    self._refuse_symbol(cell, alphabet, advice)
                if len(text) != usual:
                    fault = f"is ragged: most cells have {usual} characters, but {brief(text)} is"
                    self.refuse(cell, fault, LOST_ZEROS if text.isdigit() else "")
            numbers = _look_up(np.array(tidied), alphabet)
        return numbers.reshape(*self.array.shape, numbers.shape[1])

    def _refuse_symbol(self, cell: int, alphabet: Alphabet, advice: str) -> NoReturn:
        [value] = self.array.flat[cell : cell + 1].tolist()
        text = str(value).strip().removesuffix(".0")
        if alphabet is BITS and text in ("-1", "+1"):
            advice = "Write eigenvalue +1 as 0, and -1 as 1."
        elif not isinstance(value, str) and len(text) > 1 and alphabet.numbers.keys() >= set(text):
            advice = f"{LOST_ZEROS} {advice}"
        self.refuse(cell, f"must hold {alphabet.description}, got {brief(value)}", advice)


def _look_up(texts: AnyArray, alphabet: Alphabet) -> Bits:
    """Returns the number of each character, shape (texts, longest). Padding is unknown too."""
    table = np.full(128, _UNKNOWN, np.uint8)
    table[list(map(ord, alphabet.numbers))] = list(alphabet.numbers.values())
    return table.take(texts.view(np.uint32).reshape(len(texts), texts.itemsize // 4), mode="clip")
