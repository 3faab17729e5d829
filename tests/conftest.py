import os
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, settings

from .cases import spe10_layer

#: Every test that takes one of these is a slow one.
SLOW_FIXTURES = {"data", "pictures"}

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_cmdline_main(config):
    """Run the whole suite in two processes, unless `-n` or `--pdb` says otherwise."""
    whole = config.args_source == pytest.Config.ArgsSource.TESTPATHS
    undecided = getattr(config.option, "numprocesses", 0) is None and not config.option.usepdb
    if whole and undecided and "PYTEST_XDIST_WORKER" not in os.environ:
        config.option.numprocesses = 2
        config.option.dist = "worksteal"


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        parameters = item.callspec.params if hasattr(item, "callspec") else ()
        if SLOW_FIXTURES.intersection(item.fixturenames).difference(parameters):
            item.add_marker(pytest.mark.slow)


@pytest.fixture(scope="session")
def data():
    """The folder of real fields and meshes, which is not part of the repository."""
    default = Path(__file__).parents[2] / "shared" / "data"
    folder = Path(os.environ.get("SKFEM_DGMS_DATA", default)).resolve()
    if not folder.is_dir():
        pytest.skip(f"no data in {folder}; set SKFEM_DGMS_DATA")
    return folder


@pytest.fixture(scope="session")
def spe10(data):
    """Layer 64 with Dirichlet short sides: the problem, coarse mesh, and three kinds of load."""
    return spe10_layer(np.loadtxt(data / "spe10" / "layer64.txt"))
