"""One BLAS thread, for small matrices."""

from __future__ import annotations

from functools import cache
from typing import Any


def one_thread() -> Any:
    """A context in which BLAS uses one thread: on small matrices, more would only wait."""
    return _controller().limit(limits=1, user_api="blas")


@cache
def _controller() -> Any:
    """The handle on the loaded BLAS libraries, which are searched for only once."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
