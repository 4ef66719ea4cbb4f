from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")

_SHARING = dict.fromkeys(("daf_supercell", "daf_trigger"), "daf_atmosphere")


@pytest.fixture(scope="session")
def shared():
    """`shared("data/timeseries/nile.csv")` is the path of a file that the project does not ship."""

    def find(name):
        path = Path(__file__).resolve().parents[2] / "shared" / name
        if not path.exists():
            pytest.skip(f"needs the outside file {name}")
        return path

    return find


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """One process takes all of a plugin's tests, so that its kernels are compiled once."""
    for item in items:
        folder = item.path.parent.name
        group = _SHARING.get(folder, folder) if folder.startswith("daf_") else item.path.stem
        item.add_marker(pytest.mark.xdist_group(group))
