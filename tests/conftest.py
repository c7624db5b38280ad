import gc
import os
from pathlib import Path

import matplotlib
import pytest
from hypothesis import HealthCheck, settings

import agecr

matplotlib.use("Agg")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # For the workers, which have a core each.
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=60,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

SHARED = Path(__file__).resolve().parents[2] / "shared"


def pytest_collection_finish():
    """Spare the garbage collector the libraries, and the small arrays that tests make in plenty."""
    gc.freeze()
    gc.set_threshold(50_000)


@pytest.fixture(scope="session")
def data():
    """The folder of real data, which may not be redistributed with the project."""
    if not (SHARED / "data").is_dir():
        if os.environ.get("CI") and SHARED.exists():
            pytest.fail("../shared exists but has no data folder")
        pytest.skip("the real data in ../shared/data are not here")
    return SHARED / "data"


@pytest.fixture(scope="session")
def polar_bears(data):
    return agecr.read(data / "polar_bears.csv", occasions=range(2012, 2019), min_age=2)


@pytest.fixture(scope="session")
def dippers(data):
    flood = {"flood": [0, 1, 1, 0, 0, 0, 0]}
    return agecr.read(
        data / "dipper.inp", groups={"sex": ["male", "female"]}, occasion_covariates=flood
    )


@pytest.fixture(scope="session")
def bears():
    return agecr.datasets.load_bears()


@pytest.fixture
def write(tmp_path):
    def write(content, name="study.csv"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write
