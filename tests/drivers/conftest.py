import gc
from contextlib import ExitStack

import pytest


@pytest.fixture
def stack():
    """Emulators that are started on it stop when the test ends."""
    with ExitStack() as opened:
        yield opened


@pytest.fixture(autouse=True)
def _no_long_collections():
    """Collecting a whole session's objects stalls an emulator's thread for about a timeout."""
    gc.freeze()
    yield
    gc.unfreeze()
