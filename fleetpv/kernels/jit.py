"""The one place for Numba's options and its disk cache."""

import hashlib
import inspect
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

F = TypeVar("F", bound=Callable[..., Any])


@cache
def _digest(*files: Path) -> str:
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()[:10]


def kernel(function: F, *parts: Callable[..., Any], variant: str = "") -> F:
    """Compile a serial kernel that releases the GIL, and keep it on disk where that is possible.

    Numba's cache notices changes to the kernel's own file only, so the cache file is also named after the sources
    that get compiled in: the lane type, the sky's channels, and the ``parts`` that a factory closes over.
    Call a kernel with one set of argument types. Processes that fill the cache at once then write the same
    thing, whereas with several signatures one's index can end up pointing at another's code.
    """
    here = Path(__file__).parent
    files = {here / "jit.py", here / "lanes.py", here / "channels.py"}
    files |= {Path(inspect.getfile(function)), *(Path(inspect.getfile(part)) for part in parts)}
    names = "".join(f"_{part.__module__.rpartition('.')[2]}_{part.__name__}" for part in parts)
    function.__qualname__ = f"{function.__name__}{names}{variant}_{_digest(*sorted(files))}"
    try:
        return cast(F, numba.njit(function, nogil=True, error_model="numpy", cache=True))
    except RuntimeError:  # neither the installation nor the user's cache folder can be written to
        return cast(F, numba.njit(function, nogil=True, error_model="numpy"))


def inline(function: F) -> F:
    """Let kernels call a function; it is compiled into each of them."""
    return cast(F, register_jitable(error_model="numpy", forceinline=True)(function))
