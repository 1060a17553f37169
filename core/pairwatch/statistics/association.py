"""`covariance`, `kendall` and `spatial_kendall`: whether two columns rise together."""

from functools import partial

import numpy as np

from pairwatch import kernels
from pairwatch.statistics.statistic import Statistic
from pairwatch.statistics.ustatistic.fitting import fit_kernel

_FORM = np.array([[0, 0.5], [0.5, 0]])

COVARIANCE = Statistic(partial(fit_kernel, form=_FORM), kernels.covariance, columns=2)
KENDALL = Statistic(fit_kernel, kernels.kendall, (-1.0, 1.0), columns=2)
SPATIAL_KENDALL = Statistic(fit_kernel, kernels.spatial_kendall, (-0.5, 0.5), columns=2)
