import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def data_dir():
    """The real data sets, which live beside the checkout and are not part of it."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        reason = f"the real data sets are not at {folder}"
        if os.environ.get("CI"):
            pytest.fail(reason)
        pytest.skip(reason)
    return folder


@pytest.fixture(scope="session")
def ray_pool():
    """Two warm actors for the whole run, since Ray takes seconds to start."""
    from sala_workers import RayPool

    with RayPool(workers=2) as pool:
        yield pool


@pytest.fixture(params=["sala", "sala-plain", "newton", "barrier", "auto"])
def method(request):
    """The settings that select each way of coordinating the blocks."""
    if request.param == "sala-plain":
        return {"method": "sala", "acceleration": "none"}
    return {"method": request.param}
