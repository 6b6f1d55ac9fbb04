"""Names for the kinds of array that the numerics pass around."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

FloatArray = NDArray[np.floating[Any]]
IntArray = NDArray[np.integer[Any]]
BoolArray = NDArray[np.bool_]
Records = NDArray[Any]
"""A structured array. Its dtype is named where it is made."""


def ratio(top: FloatArray, bottom: FloatArray, otherwise: FloatArray | float = 0.0) -> FloatArray:
    """Return ``top / bottom``, with ``otherwise`` wherever ``bottom`` is not positive."""
    defined = bottom > 0
    return np.where(defined, top / np.where(defined, bottom, 1.0), otherwise)


def spread_out(count: int, at_most: int) -> IntArray:
    """Return up to ``at_most`` evenly spaced positions out of ``count``."""
    return np.arange(count) if count <= at_most else np.arange(at_most) * count // at_most


def lower_median(values: FloatArray) -> float:
    """Return the median, and of two middle values the lesser, so that one of two cannot set it. NaN for none."""
    middle = (len(values) - 1) // 2
    return float(np.partition(values, middle)[middle]) if len(values) else np.nan


def runs(firsts: IntArray, counts: IntArray) -> tuple[IntArray, IntArray]:
    """Count up from each of ``firsts``. Return which run each number belongs to, and the numbers."""
    whose = np.repeat(np.arange(len(counts)), counts)
    return whose, np.arange(len(whose)) + (firsts - (np.cumsum(counts) - counts))[whose]
