from contextlib import ExitStack

import pytest


@pytest.fixture
def stack():
    """Emulators that are started on it stop when the test ends."""
    with ExitStack() as opened:
        yield opened
