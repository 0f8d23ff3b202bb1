import gc
import json
import os
import sys
from dataclasses import dataclass
from pathlib import Path

import matplotlib
import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

from zfb.cli import output
from zfb.cli.main import main

matplotlib.use("agg")
gc.set_threshold(20_000)  # PyMC and Numba make millions of long-lived objects
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


def pytest_sessionfinish():
    gc.freeze()  # or the last sweeps take so long that xdist interrupts its worker


@dataclass
class Outcome:
    status: int
    out: str
    err: str
    warnings: list  # those sent to standard error, as notices with their codes

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture
def run(monkeypatch, capsys, tmp_path):
    """Run the command line in an empty folder; in this process, to share compiled models."""
    monkeypatch.chdir(tmp_path)
    notices, show = [], output.warn

    def record(warnings):
        warnings = list(warnings)
        notices.extend(warnings)
        show(warnings)

    monkeypatch.setattr(output, "warn", record)

    def run(command, *more):
        monkeypatch.setattr(sys, "argv", ["zfb", *command.split(), *map(str, more)])
        notices.clear()
        status = main()
        return Outcome(status, *capsys.readouterr(), list(notices))

    return run


@pytest.fixture
def outside():
    if "ZFB_OUTSIDE_DATA" not in os.environ:
        pytest.skip("ZFB_OUTSIDE_DATA does not name the folder of other people's data")
    return Path(os.environ["ZFB_OUTSIDE_DATA"])


@pytest.fixture(autouse=True, scope="session")
def one_blas_thread():
    """The cores already have a test process each, and idle BLAS threads spin."""
    with threadpool_limits(1, "blas"):
        yield


@pytest.fixture(autouse=True)
def close_figures():
    yield
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")
