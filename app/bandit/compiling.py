"""How the kernels are compiled.

numba and SciPy are slow to import. So they, and the modules of kernels, are imported by the functions that use them.
"""

import logging
import os
from collections.abc import Callable
from typing import Any

from numba import njit

_WARNED = "_FLEXCALL_WARNED_OF_NO_CACHE"  # in the environment, so that worker processes do not say it again

inlined = njit(inline="always", error_model="numpy")


def compiled(function: Callable[..., Any]) -> Any:
    """Compile at the first call, and keep the result on disk if there is anywhere to keep it."""
    try:
        return njit(cache=True, nogil=True, error_model="numpy")(function)
    except RuntimeError:  # numba found no folder that it may write to
        if _WARNED not in os.environ:
            os.environ[_WARNED] = "1"
            logging.getLogger("flexcall").warning(
                "warning: no folder can hold compiled kernels, so each start compiles them again;"
                " set NUMBA_CACHE_DIR to a writable one"
            )
        return njit(nogil=True, error_model="numpy")(function)
