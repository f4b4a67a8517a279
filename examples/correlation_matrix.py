"""The spin correlations <XX + YY + ZZ>/3 from a file of random Pauli measurements.

Each row of the file is one shot, with an integer v for each qubit: the basis is v // 2 (X, Y, Z)
and the bit is v % 2. That is the format of the Heisenberg data in Hsin-Yuan Huang's repository
hsinyuan-huang/provable-ml-quantum. Without a file, two singlets are measured here.
"""

import argparse
import itertools
import pathlib
import re

import cirq
import numpy as np

import cirq_shallow_shadows as css

VALUE = r"[0-5](\.0*)?([eE]\+?0+)?"  # As typed, or as numpy.savetxt writes it.


def read_samples(path):
    data = path.read_bytes()
    text = data.decode(
        "utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig", "replace"
    )
    rows = []
    for number, line in enumerate(text.splitlines(), start=1):
        if not line.startswith("# ") and (fields := re.findall(r'[^\s,;|"]+', line)):
            if wrong := [field for field in fields if not re.fullmatch(VALUE, field)]:
                raise SystemExit(f"{path}, line {number}: {wrong[0]!r} is no integer from 0 to 5.")
            if rows and len(fields) != len(rows[0]):
                raise SystemExit(
                    f"{path}, line {number}: {len(fields)} values, not {len(rows[0])}."
                )
            rows.append([int(field[0]) for field in fields])
    if not rows:
        raise SystemExit(f"{path} holds no samples.")
    return np.array(rows)


def measure_singlets():
    random = np.random.default_rng(1)
    bases, bits = random.integers(3, size=(1000, 4)), random.integers(2, size=(1000, 4))
    bits[:, 1::2] = np.where(bases[:, ::2] == bases[:, 1::2], 1 - bits[:, ::2], bits[:, 1::2])
    return 2 * bases + bits


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("file", nargs="?", type=pathlib.Path)
path = parser.parse_args().file
samples = read_samples(path) if path else measure_singlets()

shadow = css.Shadow.from_pauli_measurements(samples // 2, samples % 2)
qubits = shadow.ensemble.qubits
pairs = list(itertools.combinations(range(len(qubits)), 2))
observables = [
    sum(p(qubits[i]) * p(qubits[j]) for p in (cirq.X, cirq.Y, cirq.Z)) / 3 for i, j in pairs
]
estimates = css.estimate_many(shadow, observables, method="auto")

matrix = np.eye(len(qubits))
for (i, j), estimate in zip(pairs, estimates):
    matrix[i, j] = matrix[j, i] = estimate.value
print(np.array2string(matrix, precision=2, suppress_small=True, max_line_width=200))
print(f"largest standard error: {max(estimate.stderr for estimate in estimates):.3f}")
