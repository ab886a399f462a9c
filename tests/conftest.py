import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def shared():
    """The folder of public benchmark problems and sample files, which is not part of the project."""
    folder = os.environ.get("CPLEX_MODEL_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("set CPLEX_MODEL_DATA to the data folder")
    return Path(folder).resolve()
