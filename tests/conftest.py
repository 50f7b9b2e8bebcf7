import pytest
from hypothesis import settings

import fem_convection  # noqa: F401  (limits BLAS threads before NumPy loads)

settings.register_profile("quick", derandomize=True, max_examples=60, deadline=None, database=None)
settings.load_profile("quick")


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
