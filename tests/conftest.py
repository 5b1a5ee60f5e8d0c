import os
import signal

# Tests run side by side, and threads only slow down matrices this small.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from hypothesis import settings

# A shell ignores Ctrl-C in a background job, and the commands that tests start would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")

LONGEST_FILES = (
    "test_inference.py",
    "test_tutorials.py",
    "test_page.py",
    "test_scanner.py",
    "test_trim.py",
    "test_packaging.py",
)


def pytest_collection_modifyitems(items):
    """Each worker takes whole files, so a long one that came last would leave the others idle."""
    items.sort(key=lambda item: item.path.name not in LONGEST_FILES)
