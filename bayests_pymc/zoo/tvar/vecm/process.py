"""What the verbs need of a threshold error-correction model, beyond what they need of a threshold VAR."""

import numpy as np

from ...._posterior.process import Laws
from ...._types import Floats
from ..process import VarProcess
from .law import VecmSpec
from .priors import vector_of


def stationary_slopes(long_run: Floats, adjustment: Floats, phi: Floats) -> Floats:
    """Each regime as a VAR in the spread and the changes of the later series, (draw, regime, lag, series, source).

    That form has the model's roots, less the unit roots of the common trends.
    """
    k = long_run.shape[-1]
    combine = np.tile(
        np.eye(k), (len(long_run), 1, 1, 1, 1)
    )  # gives the changes of the spread and the later series
    combine[..., 0, :] = vector_of(long_run, k)[:, None, None]
    lags = combine @ phi @ np.linalg.inv(combine)
    slopes = np.pad(lags, ((0, 0), (0, 0), (0, 1), (0, 0), (0, 0)))
    slopes[:, :, 1:, :, 0] -= lags[..., 0]
    slopes[:, :, 0, :, 0] += (combine[:, :, 0] @ adjustment[..., None])[..., 0] + np.eye(k)[0]
    return slopes


class VecmProcess(VarProcess):
    family, has_means = VecmSpec.family, False

    def identification(self) -> str:
        return (
            "Generalised (Pesaran and Shin 1998): a shock moves its own series by its size, and each other series at "
            "once by the regression of its error on that one's. The order of the columns does not matter."
        )

    def shock_sds(self, draws: Floats, laws: Laws) -> Floats:
        return laws.sd

    def slopes(self, draws: Floats) -> Floats:
        names = ("long_run", "adjustment", "phi")
        return stationary_slopes(*(draws[:, self.spec.parameters[name].slots] for name in names))
