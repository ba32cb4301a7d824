"""The decorators that compile kernels, and the cache of their machine code.

They use three private parts of numba. `_nrt=False` removes reference counting from a function, which would
cost an atomic operation for each array in each call. `no_cpython_wrapper` saves the time to compile an entry
from Python. And `config.CACHE_DIR` is the only way to choose a cache folder for our functions alone.
"""

import hashlib
import logging
import os
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
import platformdirs
from numba.core import event

log = logging.getLogger(__name__)

_njit: Any = numba.njit  # its stubs lack some of its options


def inline(function: Callable[..., Any]) -> Any:
    """Compile a few lines of arithmetic into each kernel that calls them."""
    return _njit(error_model="numpy", forceinline=True, no_cpython_wrapper=True, _nrt=False)(function)


def subroutine(function: Callable[..., Any]) -> Any:
    """Compile a function that only kernels call, and that allocates no arrays."""
    return _njit(error_model="numpy", no_cpython_wrapper=True, _nrt=False)(function)


def allocating(function: Callable[..., Any]) -> Any:
    """Compile a function that only kernels call, and that may allocate arrays."""
    return _njit(error_model="numpy", no_cpython_wrapper=True, _nrt=True)(function)


def kernel(function: Callable[..., Any]) -> Any:
    """Compile and cache an entry point. It is serial and releases the GIL, for `threads.spread`."""
    compiled = _njit(error_model="numpy", nogil=True)(function)
    config: Any = numba.config
    users_folder = config.CACHE_DIR
    config.CACHE_DIR = str(_cache_folder())
    try:
        compiled.enable_caching()
    except RuntimeError:  # no folder is writable, so each process compiles for itself
        pass
    finally:
        config.CACHE_DIR = users_folder
    return compiled


@cache
def _cache_folder() -> Path:
    """Return a folder named after all kernel sources, as numba misses a change in a callee's file."""
    sources = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    root = os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_dir("orbitune")
    return Path(root) / f"kernels-{hashlib.sha256(sources).hexdigest()[:12]}"


class _CompileNotice(event.Listener):
    """Tells the user once why the first run waits. Loading from the cache raises no event."""

    told = False

    def on_start(self, happening: Any) -> None:
        if not self.told and happening.data["dispatcher"].__module__.startswith(__package__):
            self.told = True
            log.info(
                "Compiling kernels for this processor. This takes some seconds, and only the first time."
            )

    def on_end(self, happening: Any) -> None:
        pass


event.register("numba:compile", _CompileNotice())
