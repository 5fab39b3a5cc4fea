"""Gives each test a lab of its own, shows the lab's logs on failure, and forbids skips in CI."""

import os
from collections.abc import Generator, Iterator
from typing import Any

import pytest

from harness import Lab, Unavailable


@pytest.fixture
def lab() -> Iterator[Lab]:
    try:
        made = Lab()
    except Unavailable as reason:
        pytest.skip(str(reason))
    with made:
        yield made


@pytest.hookimpl(hookwrapper=True)  # type: ignore[misc]  # Debian's pluggy has no annotations
def pytest_runtest_makereport(item: pytest.Item, call: "pytest.CallInfo[None]") -> Generator[None, Any, None]:
    report = (yield).get_result()
    if call.excinfo is not None and call.excinfo.errisinstance(Unavailable):
        report.outcome = "skipped"
        report.longrepr = (str(item.path), item.location[1], str(call.excinfo.value))
    if report.skipped and os.environ.get("CI"):
        report.outcome = "failed"
        report.longrepr = f"a skip is a failure in CI: {report.longrepr}"
    made = getattr(item, "funcargs", {}).get("lab")
    if report.failed and call.when == "call" and made is not None:
        report.sections.extend(made.evidence())
