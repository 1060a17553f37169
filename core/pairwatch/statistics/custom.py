"""The mean of a kernel that the user gives, which `look_up` fills in."""

from pairwatch.statistics.statistic import Statistic
from pairwatch.statistics.ustatistic.fitting import fit_kernel

CUSTOM = Statistic(fit_kernel, custom=True)
