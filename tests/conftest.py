import gc
import os
from pathlib import Path

# Before the libraries load. Two workers already fill two cores, and PyTensor's C code is never needed.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ["PYTENSOR_FLAGS"] = "cxx=," + os.environ.get("PYTENSOR_FLAGS", "")
# glibc would otherwise hand every large array back to the system, and ask for it again.
os.environ.setdefault("MALLOC_TOP_PAD_", str(2**28))

import matplotlib
import pytest
from hypothesis import settings
from synthetic import cloud

import bayesfrag as bf

gc.set_threshold(100_000)  # compiling makes millions of objects, and collecting them often is slow
matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, max_examples=40, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def reference():
    folder = os.environ.get("BAYESFRAG_REFERENCE_DATA")
    if not folder:
        pytest.skip("set BAYESFRAG_REFERENCE_DATA to the folder of reference data")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def cloud_runs():
    return bf.read_responses(cloud(200, seed=1), im="PGA", demands=["pier", "bearing"])


@pytest.fixture(scope="session")
def cloud_fit(cloud_runs):
    return bf.DemandModel().fit(cloud_runs, random_seed=1)
