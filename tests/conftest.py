import os

for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):
    os.environ[variable] = "1"
os.environ.pop("CRASHBENCH_CASES", None)

import pytest  # noqa: E402
from hypothesis import settings  # noqa: E402

import crashbench  # noqa: E402

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=100)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def halfcircle():
    return crashbench.solve("flow-halfcircle")


@pytest.fixture
def stored(halfcircle, tmp_path):
    halfcircle.save(tmp_path / "result", plots=False)
    return tmp_path / "result"
