import signal

import pytest


@pytest.fixture
def ctrl_c_works():
    """A process in the background is started with Ctrl-C ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)
