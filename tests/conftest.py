import os

os.environ["ORT_DISABLE_TELEMETRY"] = "1"
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """With FAULTPIN_NO_SKIPS set, as in CI, a test that lacks its tool fails."""
    report = yield
    if report.skipped and not hasattr(report, "wasxfail") and os.environ.get("FAULTPIN_NO_SKIPS"):
        report.outcome = "failed"
    return report


@pytest.fixture(scope="module")
def browser():
    from support.browser import chromium

    with chromium() as browser:
        yield browser
