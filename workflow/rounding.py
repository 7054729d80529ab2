"""How far a number may have moved on its way through a printed table."""

import numpy as np
from numpy.typing import NDArray

EXACT = 1e-11  # relative: R and Excel keep 15 digits, and fast parsers lose a few more
_MOST_DIGITS = 12
_TRUSTED_DIGITS = 5
_SLIP = 0.6  # of the last digit: half, and a little for a number that was rounded twice


def slack(values: NDArray[np.float64], fewest: int = 3) -> NDArray[np.float64]:
    """The rounding error that each cell of a (row, column) table can have.

    A short number such as 0.5 may have lost its zeros, so its column shows how many digits, or
    decimals, were printed. No column is taken to have fewer than `fewest` digits.
    """
    result = np.zeros(values.shape)
    for j, column in enumerate(values.T):
        usable = np.abs(column) > 1e-290
        size = np.abs(column[usable])
        if not len(size):
            continue
        power = np.floor(np.log10(size))
        digits = _digits(size / 10**power)
        printed = np.minimum(np.maximum(digits, _TRUSTED_DIGITS), max(digits.max(), fewest))
        error = np.maximum(_SLIP * 10 ** (power + 1 - printed), EXACT * size)
        if size.max() < 1e38 and (size.astype(np.float32) == size).all():
            error = np.maximum(error, 2e-7 * size)
        decimals = max((digits - 1 - power).max(), fewest - 1)
        result[usable, j] = error
        result[:, j] = np.maximum(result[:, j], _SLIP * 10**-decimals)
    return result


def _digits(mantissa: NDArray[np.float64]) -> NDArray[np.int64]:
    digits = np.full(len(mantissa), _MOST_DIGITS)
    for count in range(_MOST_DIGITS - 1, 0, -1):
        digits[np.abs(mantissa.round(count - 1) - mantissa) < 1e-13] = count
    return digits
