import os
from pathlib import Path

import numpy as np
import pytest


@pytest.fixture
def rng():
    return np.random.default_rng(20240229)


@pytest.fixture(scope="session")
def corpus():
    """The folder of real public data, which is too large to live in the repository."""
    folder = os.environ.get("RIGIDEX_CORPUS")
    if not folder:
        pytest.skip("RIGIDEX_CORPUS is not set")
    return Path(folder)
