import pytest

import sweep
from processes import LONG
from support import contents


@pytest.fixture(scope="session")
def long(tmp_path_factory):
    path = tmp_path_factory.mktemp("long") / "long.toml"
    path.write_text(LONG)
    return path


@pytest.fixture(scope="session")
def undisturbed(long):
    """By one worker, where the disturbed runs have two."""
    return contents(sweep.run(long, store=long.with_suffix(".zarr"), workers=1).store)
