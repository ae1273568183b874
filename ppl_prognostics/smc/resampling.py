"""Systematic resampling (Kitagawa 1996).

With normalised weights W and one uniform number u, particle n gets as many copies as there are whole numbers in

    (N (W_1 + ... + W_(n-1)) + u,  N (W_1 + ... + W_n) + u],

which is N W_n on average, and never off by a whole copy.
"""

import numpy as np
from numpy.typing import NDArray


def systematic(weights: NDArray, offsets: NDArray | float, count: int | None = None) -> NDArray:
    """Resample each row to ``count`` members; return flat indices in order, so that copies stay adjacent.

    ``offsets`` holds one uniform number for each row.
    """
    count = count or weights.shape[-1]
    cumulative = np.cumsum(weights, axis=-1)
    cumulative *= count / cumulative[..., -1:]
    cumulative += np.asarray(offsets)[..., None]
    copies_so_far = np.minimum(cumulative.astype(np.intp), count)
    copies_so_far[..., -1] = count
    rows = copies_so_far.reshape(-1, weights.shape[-1])
    ends = rows + count * np.arange(len(rows))[:, None]
    # Each place goes to the first particle whose copies end after it. Counting is quicker than np.repeat.
    return np.cumsum(np.bincount(ends.ravel())[: count * len(rows)])
