"""One BLAS thread, for small matrices."""

from __future__ import annotations

from functools import cache
from typing import Any


def one_thread() -> Any:
    """A context for matrices so small that threads would only wait for each other."""
    return _threads().limit(limits=1, user_api="blas")


@cache
def _threads() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
