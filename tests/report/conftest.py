import pytest
from matplotlib.figure import Figure
from report.helpers import OPTIONS

import jaxrel as jr
from jaxrel.reporting.analysis import analyse


@pytest.fixture
def ax():
    return Figure().add_subplot()


@pytest.fixture(scope="session")
def conditioners():
    return analyse(jr.dataset("air-conditioners"), **OPTIONS)
