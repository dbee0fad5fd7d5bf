import os

from hypothesis import HealthCheck, settings

# Tests run many processes side by side, and idle BLAS threads spin.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=50,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")

SLOW_FOLDERS = {"server", "rebuilding", "outputs", "firmware", "nodes", "platforms"}


def pytest_collection_modifyitems(items):
    """Tests of real processes go first, so that no worker is left waiting on one at the end."""
    items.sort(key=lambda item: item.path.parent.name not in SLOW_FOLDERS)
