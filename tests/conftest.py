import os
import shutil

import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

import isofront
from benchmarks.common import DATA
from isofront_solver.backends import host
from tests.support.cases import beside_a_brainstem, small_case
from tests.support.processes import run

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")
#: Ray has fixed deadlines for starting, so tests with any of these never run beside each other.
RAY_FIXTURES = {"cluster", "gateway", "real_folder"}


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        starts_ray = RAY_FIXTURES & set(item.fixturenames) or item.get_closest_marker("starts_ray")
        item.add_marker(pytest.mark.xdist_group("ray" if starts_ray else item.path.stem))
        if starts_ray or "program" in item.fixturenames:
            item.add_marker(pytest.mark.slow)


@pytest.fixture(scope="session", autouse=True)
def one_blas_thread():
    """Its idle threads would spin on the core that the other test process needs."""
    with threadpool_limits(1):
        yield


@pytest.fixture(autouse=True)
def all_cores_again(monkeypatch):
    """A command with --workers limits its whole process, which later tests share."""
    monkeypatch.setattr(host, "_most_cores", host._most_cores)


def unavailable(reason):
    """What a contributor may lack is skipped, but CI has to have it."""
    (pytest.fail if os.environ.get("ISOFRONT_REQUIRE_ALL") else pytest.skip)(reason)


@pytest.fixture(scope="session")
def data():
    if not DATA.is_dir():
        unavailable("the public data sets are absent; set ISOFRONT_DATA")
    return DATA


@pytest.fixture(scope="session")
def program():
    def find(name):
        return shutil.which(name) or unavailable(f"{name} is not installed")

    return find


@pytest.fixture(scope="session")
def small_result():
    return isofront.plan(small_case(), isofront.Settings(isofront.slider_grid(5)))


@pytest.fixture(scope="session")
def front_result():
    return isofront.plan(beside_a_brainstem(), isofront.Settings(front=40))


@pytest.fixture(scope="session")
def real_folder(data, tmp_path_factory):
    """The GammaPlan export at 9 × 9, through the command line and its private service."""
    folder = tmp_path_factory.mktemp("real") / "result"
    run(
        "plan",
        data / "gammaplan/VS-SEG-001.dcm",
        "--target",
        "TV=12",
        "--oar",
        "Cochlea=6",
        "--grid",
        9,
        "--service",
        "--out",
        folder,
    )
    return folder
