import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """The folder of measured cells and real exports, which is kept outside the repository."""
    folder = Path(os.environ.get("BMSSTREAM_SHARED", Path(__file__).parents[2] / "shared"))
    if not (folder / "data").is_dir():
        pytest.skip("the measured data is absent; set BMSSTREAM_SHARED to the folder that holds data/ and formats/")
    return folder
