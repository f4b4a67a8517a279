"""Entanglement after a quench of 10 trapped ions, from their published randomised measurements.

The data is by Brydges, Elben, Jurcevic, Vermersch, Maier, Lanyon, Zoller, Blatt and Roos, Science
364, 260 (2019). Get it from Zenodo record 2527010, or from examples/BrydgesScience2019data in the
GitHub repository bvermersch/RandomMeas.jl, and save it with numpy.savez as docs/ions.md describes.
Without a file, a simulated quench of 6 spins stands in for it.
"""

import argparse
import itertools
import pathlib
import zipfile

import cirq
import matplotlib.pyplot as plt
import numpy as np
import scipy.linalg
import scipy.stats
from _options import save

import cirq_shallow_shadows as css


def read_data(path):
    try:
        with np.load(path) as file:
            data = dict(file)
    except (OSError, EOFError, TypeError, ValueError, zipfile.BadZipFile) as error:
        raise SystemExit(f"{path} cannot be read as a file of numpy.savez: {error}") from None
    if missing := {"times_ms", "unitaries", "outcomes"} - data.keys():
        raise SystemExit(f"{path} lacks {', '.join(sorted(missing))}. See docs/ions.md.")
    outcomes, (count, size) = data["outcomes"], (*data["unitaries"].shape, 0, 0)[:2]
    if outcomes.ndim != 3 or outcomes.shape[:2] != (data["times_ms"].size, count):
        raise SystemExit(
            f"{path}: outcomes needs the shape (times, circuits, shots) = "
            f"({data['times_ms'].size}, {count}, any), got {outcomes.shape}."
        )
    if not np.isin(outcomes, np.arange(2**size)).all():
        raise SystemExit(f"{path}: outcomes must be integers from 0 to {2**size - 1}.")
    return data


def simulate_data(size=6, count=200, shots=100):
    """Evolves alternating spins under an XY coupling that falls with distance."""
    random, spins = np.random.default_rng(1), cirq.LineQubit.range(size)
    energy = sum(
        0.2 / (b.x - a.x) * (cirq.X(a) * cirq.X(b) + cirq.Y(a) * cirq.Y(b))
        for a, b in itertools.combinations(spins, 2)
    ).matrix(spins)
    times, start = np.array([0, 2, 5]), int("10" * (size // 2), 2)
    states = np.array([scipy.linalg.expm(-1j * time * energy)[:, start] for time in times])
    unitaries = scipy.stats.unitary_group.rvs(2, count * size, random).reshape(count, size, 2, 2)
    amplitudes = np.stack([states @ cirq.kron(*factors).T for factors in unitaries], axis=1)
    outcomes = [[random.choice(2**size, shots, p=p) for p in row] for row in abs(amplitudes) ** 2]
    return {"times_ms": times, "unitaries": unitaries, "outcomes": outcomes, "ideal_states": states}


def p3_ratio(shadow):
    """Returns p₂²/p₃ of ions 0 and 1 against 2 and 3. Above 1, the two pairs are entangled."""
    p2, p3 = (css.trace_moment(shadow, ions[:4], n, transposed=ions[:2]) for n in (2, 3))
    return p2**2 / p3


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("file", nargs="?", type=pathlib.Path, help="the data, as an .npz file")
parser.add_argument("--figures", type=pathlib.Path, default=".", help="folder for figures")
options = parser.parse_args()
data = read_data(options.file) if options.file else simulate_data()

ions = cirq.LineQubit.range(data["unitaries"].shape[1])
sizes = np.arange(1, len(ions) + 1)
figure, axes = plt.subplots(figsize=(6, 4), layout="constrained")
for row, time in enumerate(data["times_ms"].ravel()):
    outcomes = np.asarray(data["outcomes"][row], np.int64)
    bits = outcomes[..., None] >> (len(ions) - sizes) & 1
    shadow = css.Shadow.from_local_unitaries(data["unitaries"], bits)

    entropies = [css.renyi_entropy(shadow, ions[:size]) for size in sizes]
    values = np.array([entropy.value for entropy in entropies])
    bars = np.abs(np.transpose([entropy.interval(0.68) for entropy in entropies]) - values)
    axes.errorbar(sizes, values, bars, fmt="o-", color=f"C{row}", label=f"{time:g} ms")
    if "purities" in data:
        published = -np.log2(data["purities"][row])
        axes.plot(sizes + 0.15, published, "kx", label=None if row else "published")

    print(f"{time:g} ms")
    print("  entropy of half the chain  ", entropies[len(ions) // 2 - 1])
    print("  entropy of the whole chain ", entropies[-1])
    if "ideal_states" in data:
        fidelity = css.fidelity(shadow, data["ideal_states"][row], method="auto")
        print("  fidelity with the ideal    ", fidelity)
    print("  p2²/p3                     ", p3_ratio(shadow))

axes.set(xlabel="ions in the subset", ylabel="Rényi entropy (bits)", xticks=sizes)
axes.legend()
save(figure, options, "ions.png")
