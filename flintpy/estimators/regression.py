"""Each source's share of a figure's variance, by a regression on its draws."""

from collections.abc import Mapping

import numpy as np
from threadpoolctl import threadpool_limits

from flintpy.arrays import Array


class Regression:
    """Least squares on each source's draws, which come as (iteration, draw)."""

    def __init__(self, draws: Mapping[str, Array]) -> None:
        self._widths = {name: block.shape[1] for name, block in draws.items()}
        design = np.hstack(list(draws.values()))
        self._design = (design - design.mean(axis=0)) / design.std(axis=0)
        # The page is then the same whatever the number of cores.
        with threadpool_limits(1):
            self._inverse = np.linalg.pinv(self._design.T @ self._design, 1e-10, hermitian=True)

    def shares(self, values: Array) -> dict[str, float]:
        count, slopes = self._design.shape
        if not np.ptp(values):
            return dict.fromkeys(self._widths, 0.0)
        centred = (values - values.mean()) / values.std(ddof=1)
        with threadpool_limits(1):
            terms = self._design * (self._inverse @ (centred @ self._design))
        # Each slope also fits some noise. This is 1 less the adjusted R squared.
        noise = float(np.square(centred - terms.sum(axis=1)).sum()) / (count - 1 - slopes)
        blocks = np.split(terms, np.cumsum(list(self._widths.values()))[:-1], axis=1)
        variances = {
            name: max(float(block.sum(axis=1).var(ddof=1)) - noise * block.shape[1] / count, 0)
            for name, block in zip(self._widths, blocks, strict=True)
        }
        scale = 100 * max(1 - noise, 0) / (sum(variances.values()) or 1)
        ranked = sorted(variances.items(), key=lambda item: -item[1])
        return {name: scale * variance for name, variance in ranked}
