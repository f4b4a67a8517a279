import json
import os
import pathlib
import zlib

import matplotlib
import numpy as np
import pytest

matplotlib.use("Agg")
# Each core has a worker of pytest's, which inherits these. More threads would only spin.
for variable in "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS":
    os.environ.setdefault(variable, "1")


@pytest.fixture
def random(request):
    """A generator seeded by the test's name, so that nobody picks a seed."""
    return np.random.default_rng(zlib.crc32(request.node.name.encode()))


@pytest.fixture(scope="session")
def data_folder():
    folder = os.environ.get("SHALLOW_SHADOWS_DATA")
    if not folder:
        pytest.skip("SHALLOW_SHADOWS_DATA does not name the folder of published data")
    return pathlib.Path(folder)


@pytest.fixture(scope="session")
def reference():
    """Exact values for small rings and lines, computed densely."""
    return json.loads((pathlib.Path(__file__).parent / "reference.json").read_text())
