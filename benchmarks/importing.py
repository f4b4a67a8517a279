"""The time of importing the package, against that of Cirq alone."""

import subprocess
import sys

from _common import timed

times = {"cirq": [], "cirq_shallow_shadows": []}
for _ in range(6):
    for name, each in times.items():
        each.append(
            timed(
                lambda name=name: subprocess.run(
                    [sys.executable, "-c", f"import {name}"], check=True
                )
            )[0]
        )
theirs, ours = map(min, times.values())
print(f"import: {ours:.2f} s, cirq alone {theirs:.2f} s, ratio {ours / theirs:.2f}")
