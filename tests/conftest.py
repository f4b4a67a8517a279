import json
import os
import pathlib
import zlib

import matplotlib
import numpy as np
import pytest

matplotlib.use("Agg")


@pytest.fixture
def random(request):
    """A generator seeded by the test's name, so that nobody picks a seed."""
    return np.random.default_rng(zlib.crc32(request.node.name.encode()))


@pytest.fixture(scope="session")
def data_folder():
    folder = os.environ.get("SHALLOW_SHADOWS_DATA")
    if not folder:
        pytest.skip("SHALLOW_SHADOWS_DATA does not name the folder of reference data")
    return pathlib.Path(folder)


@pytest.fixture(scope="session")
def reference(data_folder):
    return json.loads((data_folder / "reference.json").read_text())
