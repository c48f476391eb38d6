"""Names for the array types in annotations, and blocks in which to work through long arrays."""

from collections.abc import Iterator
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

# NumPy's stubs lose track of dtypes in bincount and the like, so these two only tell the reader.
Floats: TypeAlias = NDArray[Any]
Ints: TypeAlias = NDArray[Any]
Mask: TypeAlias = NDArray[np.bool_]


def blocks(length: int, size: int = 8192) -> Iterator[slice]:
    """Cut a range into spans, by default so short that their temporaries stay in the cache."""
    return (slice(start, start + size) for start in range(0, length, size))
