"""The kernels of section 4 that need particular columns, with a check that they got them."""

from pairwatch import kernels
from pairwatch.errors import InputError
from pairwatch.paper.arguments import check_between
from pairwatch.rows.arrays import Floats, Kernel


def spatial_kendall(a: Floats, b: Floats) -> Floats:
    """`(a1 - b1)(a2 - b2) / |a - b|^2` on rows of two columns, and 0 where `a == b`."""
    if (columns := _columns(a)) != 2:
        raise InputError(f"spatial_kendall needs data of 2 columns, got {columns}")
    return kernels.spatial_kendall(a, b)


def mmd(bandwidth: float = 1.0) -> Kernel:
    """The kernel of MMD² under `exp(-|x - y|^2 / (2 bandwidth^2))`, on rows `[x..., y...]`."""
    check_between("bandwidth", bandwidth, 0)
    unchecked = kernels.mmd(bandwidth)

    def kernel(a: Floats, b: Floats) -> Floats:
        if (columns := _columns(a)) % 2:
            raise InputError(
                f"mmd needs the columns of x and then as many of y, got {columns} in all; "
                "pass numpy.column_stack([x, y])"
            )
        return unchecked(a, b)

    return kernel


def _columns(rows: Floats) -> int:
    return rows.shape[-1] if rows.ndim > 1 else 1
