import os
from pathlib import Path

import matplotlib
import pytest
from hypothesis import settings
from synthetic import cloud

import bayesfrag as bf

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
