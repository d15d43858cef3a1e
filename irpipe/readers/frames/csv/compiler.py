"""Compiles the CSV kernel, or loads it from numba's cache, once a process."""

import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any

Kernel = Callable[..., tuple[int, int]]

_first_use = threading.Lock()


def kernel() -> Kernel:
    """``kernel.parse_rows`` as machine code that runs without the GIL."""
    with _first_use:
        return _load_or_compile()


@cache
def _load_or_compile() -> Kernel:
    # A cache can be unwritable, on a full disk or half written, and numba raises something
    # different for each. None of them should cost more than the compile.
    with suppress(Exception):
        return _from_cache(_dispatcher(cached=True))
    with suppress(Exception):
        return _compile(_dispatcher(cached=True))
    with suppress(Exception):
        renewed = _dispatcher(cached=True)
        renewed.recompile()  # With nothing compiled yet, this only empties the cache.
        return _compile(renewed)
    return _compile(_dispatcher(cached=False))


def _dispatcher(cached: bool) -> Any:
    import numba

    from irpipe.readers.frames.csv.kernel import parse_rows

    # The cache does not record whether its code checks bounds.
    cached = cached and not numba.config.BOUNDSCHECK  # type: ignore[attr-defined]
    # The kernel allocates nothing, so it can do without numba's runtime and the time to start it.
    return numba.njit(parse_rows, nogil=True, cache=cached, _nrt=False)  # type: ignore[call-overload]


def _compile(dispatcher: Any) -> Kernel:
    from irpipe.readers.frames.csv.kernel import SIGNATURE

    dispatcher.compile(SIGNATURE)
    dispatcher.disable_compile()
    return dispatcher


def _from_cache(dispatcher: Any) -> Kernel:
    """The cached kernel, without the rest of numba's compiler.

    Before numba looks in its cache it imports all that it can compile, scipy.linalg included,
    which takes longer than parsing a thousand frames. The kernel calls none of it. This uses
    numba's private names, so where they have changed it raises and the usual way is taken.
    """
    from numba.core.compiler_lock import global_compiler_lock

    from irpipe.readers.frames.csv.kernel import SIGNATURE

    with global_compiler_lock:
        dispatcher.add_overload(dispatcher._cache._load_overload(SIGNATURE, dispatcher.targetctx))
    dispatcher.disable_compile()
    return dispatcher
