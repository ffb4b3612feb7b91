import os
from pathlib import Path

import pytest

import gbdsl as gb
from tests.support.common import TARGET

SHARED_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


@pytest.fixture(scope="session", autouse=True)
def code_cache(tmp_path_factory):
    """Tests leave the user's cache alone, unless GBDSL_CACHE_DIR names one. Parallel workers share theirs."""
    own = tmp_path_factory.getbasetemp()
    os.environ.setdefault("GBDSL_CACHE_DIR", str((own.parent if "PYTEST_XDIST_WORKER" in os.environ else own) / "code"))


@pytest.fixture(autouse=True)
def default_target():
    with gb.options(target=TARGET):
        yield


@pytest.fixture
def shared_data():
    if not SHARED_DATA.is_dir():
        pytest.skip("the public data sets are not in ../shared/data")
    return SHARED_DATA
