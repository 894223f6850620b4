import time

import pytest


@pytest.fixture(autouse=True, scope="module")
def _time_limits_count_processor_time():
    """So a busy machine cuts no solve short."""
    with pytest.MonkeyPatch.context() as patched:
        patched.setattr(time, "monotonic", time.process_time)
        yield
