import os
import signal

import pytest
from hypothesis import HealthCheck, settings

from pdisc._native import kernels
from pdisc._runtime.time_limit import time_limit

# A process that was started in the background ignores Ctrl-C, which some tests send.
signal.signal(signal.SIGINT, signal.default_int_handler)

_UNTIMED = {"deadline": None, "suppress_health_check": [HealthCheck.too_slow]}
settings.register_profile("quick", max_examples=25, derandomize=True, database=None, **_UNTIMED)
settings.register_profile("thorough", max_examples=500, **_UNTIMED)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "quick"))


@pytest.fixture(autouse=True)
def no_clock(request):
    """A loaded machine must not fail a test. Those of the limit itself set their own."""
    if request.path.name == "test_time_limit.py":
        yield
    else:
        with time_limit(3600):
            yield


@pytest.fixture(params=kernels.instruction_sets())
def instruction_set(request):
    """Runs a test on each instruction set that this processor has."""
    chosen = kernels.instruction_set()
    kernels.use_instruction_set(request.param)
    yield request.param
    kernels.use_instruction_set(chosen)
