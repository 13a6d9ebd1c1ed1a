"""The connection to a Dask scheduler. Dask is an optional extra."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from bayesrate.errors import InputError


def require_dask(feature: str) -> tuple[Any, Any]:
    """The modules dask and distributed, or a message that says how to install them."""
    try:
        import dask
        import distributed
    except ImportError:
        raise InputError(f"{feature} needs Dask: pip install 'bayesrate[dask]'.") from None
    return dask, distributed


@contextmanager
def connected(address: str) -> Iterator[Any]:
    """A client of the scheduler at `address`, once it has a worker."""
    _, distributed = require_dask("--scheduler")
    with ExitStack() as cleanup:
        try:
            client = distributed.Client(address, timeout=10, set_as_default=False)
            cleanup.callback(client.close)
            client.wait_for_workers(1, timeout=60)
        except (OSError, ValueError) as error:
            raise InputError(
                f"No Dask workers answer at --scheduler {address} ({error}). Check "
                "the address, or leave it out to work on this machine."
            ) from error
        yield client
