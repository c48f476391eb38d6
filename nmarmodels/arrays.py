"""Array types for annotations, shapes of unchecked arguments, and sums over long arrays."""

from collections.abc import Collection, Iterator
from typing import Any, TypeAlias, TypeGuard, cast  # noqa: TID251 (NumPy's stubs lose dtypes)

import numpy as np
from numpy.typing import ArrayLike, NDArray

# NumPy's stubs lose track of dtypes in bincount and the like, so these two only tell the reader.
Floats: TypeAlias = NDArray[Any]
Ints: TypeAlias = NDArray[Any]
Mask: TypeAlias = NDArray[np.bool_]
#: An array of any dtype.
Array: TypeAlias = NDArray[Any]

#: Arrays of so many numbers keep their temporaries in the processor's cache.
BLOCK = 16_000
# `inner` goes row by row if it has at most so many sums, each over more than so many units.
_NARROW, _LONG = 50, 1000


# np.shape and np.ndim take any object, although their stubs ask for an array.
def shape_of(value: object) -> tuple[int, ...]:
    """Return the shape that NumPy sees in a value, which is () for anything but an array."""
    return np.shape(cast(ArrayLike, value))


def has_ndim(value: object, ndim: int) -> TypeGuard[Collection[object]]:
    """Whether NumPy sees an array in the value, with this many dimensions."""
    return np.ndim(cast(ArrayLike, value)) == ndim


def blocks(length: int, size: int = BLOCK) -> Iterator[slice]:
    """Cut a range into spans, by default so short that their temporaries stay in the cache."""
    return (slice(start, start + size) for start in range(0, length, size))


def inner(left: Floats, right: Floats, weights: Floats | None = None) -> Floats:
    """Return ``(left * weights) @ right.T``, for matrices with a column for each of many units."""
    if len(left) > len(right):
        return inner(right, left, weights).T
    # BLAS copies the factors of a matrix product first, which costs more than a few rows' sums.
    is_narrow = len(left) * len(right) <= _NARROW and left.shape[1] > _LONG
    total = np.zeros((len(left), len(right)))
    for span in blocks(left.shape[1]):
        own = left[:, span] if weights is None else left[:, span] * weights[span]
        total += (right[:, span] @ own[:, :, None])[..., 0] if is_narrow else own @ right[:, span].T
    return (total + total.T) / 2 if left is right else total


def sum_by(values: Floats, codes: Ints, size: int) -> Floats:
    """Add up the columns of `values` that share a code."""
    if size == 1:
        total: Floats = values.sum(axis=1, keepdims=True)
        return total
    return np.array([np.bincount(codes, row, size) for row in values]).reshape(len(values), size)
