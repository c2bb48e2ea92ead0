import pytest


def cluster(**options):
    """Two worker processes, on the loopback interface."""
    return pytest.importorskip("distributed", reason="needs the dask extra").Client(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        set_as_default=False,
        **options,
    )
