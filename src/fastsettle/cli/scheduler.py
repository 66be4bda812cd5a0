"""The option --scheduler."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated

from cyclopts import Parameter

from fastsettle.cli.messages import note
from fastsettle.errors import InputError
from fastsettle.support.extras import needs_extra

CONNECT_SECONDS = 10

Scheduler = Annotated[
    str | None, Parameter(help="The address of a Dask scheduler, such as `tcp://HOST:8786`, whose workers do the work.")
]


@contextmanager
def connected(address: str | None) -> Iterator[object]:
    """What to pass as `executor=`: a Dask client, or None without an address."""
    if address is None:
        yield None
        return
    with needs_extra("cluster", "--scheduler"):
        from distributed import Client, KilledWorker
        from distributed.client import FutureCancelledError
    if not address.strip():  # Dask would start a cluster of its own
        raise InputError("--scheduler is empty, but must be an address such as tcp://HOST:8786.")
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)  # type: ignore[no-untyped-call]
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(f"Cannot reach a Dask scheduler at {address}: {error}") from None
    with client:
        if not client.nthreads():  # type: ignore[no-untyped-call]
            note(f"The scheduler at {address} has no workers yet. Waiting for one.")
        try:
            yield client
        except KilledWorker:
            raise OSError("One job killed several workers in a row. They may need more memory.") from None
        except FutureCancelledError:
            raise OSError(f"The scheduler at {address} went away, or cancelled the work.") from None
