"""The driver's connection to a scheduler, which is over for good when it is left."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from distributed import Client
from distributed.versions import VersionMismatchWarning

from .errors import InputError

_CLOSE_SECONDS = 2


class DriverClient(Client):
    """A client that leaves nothing to its finalizer.

    Dask leaves a client open if it fails to start or to close, and closes it when it is collected
    as garbage. That takes a lock which all clients share, so it deadlocks if the collection comes
    while another client is starting.
    """

    def start(self, **options: Any) -> None:
        try:
            super().start(**options)
        except BaseException:
            self.end()
            raise

    def end(self) -> None:
        try:
            with suppress(Exception):
                self.close(timeout=_CLOSE_SECONDS)
        finally:
            self.status = "closed"
            with suppress(Exception):
                self._loop_runner.stop(timeout=_CLOSE_SECONDS)


@contextmanager
def connect(address: str, seconds: float) -> Iterator[Client]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", VersionMismatchWarning)  # the preflight names them
            client = DriverClient(address, timeout=seconds, set_as_default=False)
    except Exception as error:
        cause = error.__cause__ or error
        raise InputError(
            f"Cannot reach a Dask scheduler at {address} ({str(cause) or 'no answer'}). Check the "
            "address, which looks like tcp://host:8786, and that `dask scheduler` is running "
            "there. With TLS, use tls:// and set distributed.comm.tls in Dask's configuration."
        ) from None
    try:
        for topic in ("print", "warn"):  # other users' tasks may broadcast these
            client.unsubscribe_topic(topic)
        yield client
    finally:
        client.end()
