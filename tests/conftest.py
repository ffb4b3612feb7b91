import gc
import os
from pathlib import Path

import pytest

import gbdsl as gb
from tests.support.common import ROOT, SCALE, TARGET

SHARED_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"

# These are about what long texts say, or about what surrounds the kernels. LLVM's optimiser would take half their time.
QUICKLY_COMPILED = (
    "gbdsl/",
    "docs/",
    "runtime/mpi/",
    "runtime/lazy/",
    "runtime/display/",
    "compiler/gpu/",
    "compiler/explain/",
    *(f"algorithms/test_{name}" for name in ("beside", "communities", "other", "paths", "structure")),
    *(
        f"compiler/passes/test_{name}"
        for name in ("demand", "random_formulas", "random_records", "renumbering", "rounds", "sums")
    ),
)


def pytest_collection_finish():
    """Compiling makes many short-lived objects. The collector need not look through every test and module for them."""
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture(scope="session", autouse=True)
def code_cache(tmp_path_factory):
    """Tests leave the user's cache alone, unless GBDSL_CACHE_DIR names one. Parallel workers share theirs."""
    own = tmp_path_factory.getbasetemp()
    shared = own.parent if "PYTEST_XDIST_WORKER" in os.environ else own
    os.environ.setdefault("GBDSL_CACHE_DIR", str(shared / "code"))
    if os.environ.pop("PYTHONDONTWRITEBYTECODE", None):  # or each subprocess would compile gbdsl's source again
        os.environ.setdefault("PYTHONPYCACHEPREFIX", str(shared / "bytecode"))


@pytest.fixture(autouse=True)
def default_target():
    with gb.options(target=TARGET):
        yield


@pytest.fixture(scope="module", autouse=True)
def quick_compiling(request):
    with pytest.MonkeyPatch.context() as patch:
        if SCALE == 1 and request.path.relative_to(ROOT / "tests").as_posix().startswith(QUICKLY_COMPILED):
            patch.setenv("GBDSL_TEST_QUICK", "1")
        yield


@pytest.fixture
def shared_data():
    if not SHARED_DATA.is_dir():
        pytest.skip("the public data sets are not in ../shared/data")
    return SHARED_DATA
