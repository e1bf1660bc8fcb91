"""The one place for Numba's options and its disk cache."""

import hashlib
import inspect
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.extending import register_jitable

F = TypeVar("F", bound=Callable[..., Any])


@cache
def _digest(*files: Path) -> str:
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()[:10]


class _Cache(FunctionCache):  # type: ignore[misc]
    """Numba's disk cache, made safe to share between processes and unable to fail a job.

    Numba numbers a function's compiled forms in one index. When processes add different forms at once, for other
    argument types or another processor, one's entry can end up pointing at another's code. Here each has its own.
    """

    def load_overload(self, signature: Any, context: Any) -> Any:
        with suppress(Exception):  # what cannot be loaded is compiled
            self._choose(signature, context.codegen())
            return super().load_overload(signature, context)
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(Exception):  # a full disk, for one
            self._choose(signature, compiled.codegen)
            self.flush()  # the index may be one that was cut short
            super().save_overload(signature, compiled)

    def _choose(self, signature: Any, codegen: Any) -> None:
        form = hashlib.sha256(repr(self._index_key(signature, codegen)).encode()).hexdigest()[:10]
        stamp = self._impl.locator.get_source_stamp()
        self._cache_file = IndexDataCacheFile(self.cache_path, f"{self._impl.filename_base}.{form}", stamp)


def kernel(function: F, *parts: Callable[..., Any], variant: str = "") -> F:
    """Compile a serial kernel that releases the GIL, and keep it on disk where that is possible.

    Numba's cache notices changes to the kernel's own file only, so the cache file is also named after the sources
    that get compiled in: the lane type, its algebra, the sky's channels, and the ``parts`` that a factory closes over.
    Call a kernel with one set of argument types, for each set is compiled anew.
    """
    here = Path(__file__).parent
    files = {here / f"{name}.py" for name in ("jit", "lanes", "unrolling", "algebra", "channels")}
    files |= {Path(inspect.getfile(function)), *(Path(inspect.getfile(part)) for part in parts)}
    names = "".join(f"_{part.__module__.rpartition('.')[2]}_{part.__name__}" for part in parts)
    function.__qualname__ = f"{function.__name__}{names}{variant}_{_digest(*sorted(files))}"
    compiled = numba.njit(function, nogil=True, error_model="numpy")
    with suppress(RuntimeError):  # neither the installation nor the user's cache folder can be written to
        compiled._cache = _Cache(function)
    return cast(F, compiled)


def inline(function: F) -> F:
    """Let kernels call a function; it is compiled into each of them."""
    return cast(F, register_jitable(error_model="numpy", forceinline=True)(function))
