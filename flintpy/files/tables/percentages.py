"""Notice an uncertainty that is given as a fraction where a percentage is asked for."""

import numpy as np

from flintpy.arrays import Array
from flintpy.errors import warn


def warn_if_fractions(percentages: Array, what: str) -> None:
    """A spreadsheet holds 20% as 0.2, which would make an uncertainty 100 times too small."""
    largest = float(np.nan_to_num(percentages).max(initial=0))
    if 0 < largest < 1:
        warn(
            f"{what} is at most {largest:g}, which is read as {largest:g}%; if that means "
            f"{100 * largest:g}%, multiply it by 100"
        )
