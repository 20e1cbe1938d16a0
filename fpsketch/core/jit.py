"""The one way in which a hot loop is compiled."""

from collections.abc import Callable
from typing import Any

import numba
import numba.extending

# Untyped, because callers do not pass the first argument that an intrinsic declares.
intrinsic: Callable[..., Any] = numba.extending.intrinsic


def _compile(function: Callable[..., Any], **options: Any) -> Callable[..., Any]:
    # No fastmath: it would make results depend on the processor.
    options |= {"nogil": True, "error_model": "numpy"}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # neither the package nor the home folder can hold a cache
        return numba.njit(**options)(function)


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile `function` with numba, cached on disk where that is possible."""
    return _compile(function)


def inline(function: Callable[..., Any]) -> Callable[..., Any]:
    """A kernel that is pasted into its callers, for the steps inside a hot loop."""
    return _compile(function, forceinline=True)
