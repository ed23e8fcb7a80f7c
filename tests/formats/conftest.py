import warnings

import pytest

from rigidex.errors import RigidexWarning


@pytest.fixture
def file(tmp_path):
    """Make a file from text or bytes, exactly as given."""

    def make(name, content):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return make


@pytest.fixture(autouse=True)
def unexpected_warnings_fail():
    with warnings.catch_warnings():
        warnings.simplefilter("error", RigidexWarning)
        warnings.simplefilter("error", RuntimeWarning)
        yield


@pytest.fixture
def warnings_allowed(unexpected_warnings_fail):
    warnings.simplefilter("ignore", RigidexWarning)
