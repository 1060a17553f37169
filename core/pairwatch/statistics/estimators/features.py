"""Maps from rows to the vectors `psi` of a degenerate statistic, with mean zero under the null."""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from pairwatch.rows.arrays import Floats
from pairwatch.statistics.estimators.fourier import Fourier
from pairwatch.statistics.estimators.pair_kernel import PairKernel
from pairwatch.value import stored

LANDMARKS = 64
COMPONENTS = 16


class Psi(NamedTuple):
    """The feature vectors of some rows."""

    vectors: Floats
    """One for each row. They may be in parts, with the shape (rows, parts, features of a part)."""
    carry: Floats | None = None
    """What the next rows of the stream need of these."""
    null_sum_sq: float = 0.0
    """What their squared lengths would sum to under the null, where that is known."""
    sizes: Floats | None = None
    """The squared length of each, where that came cheaply."""


@stored("TwoSample")
@dataclass(frozen=True)
class TwoSample:
    """MMD and energy: the features of y less those of x; or of x alone, against a reference."""

    fourier: Fourier
    unit: float
    """What a squared length of `psi` is multiplied by to give the statistic."""
    largest: float
    """The `|psi|` of two rows far apart, in the units of the statistic."""
    negative: ClassVar[int] = 0

    def psi(self, x: Floats, y: Floats | None, carry: Floats | None) -> Psi:
        if y is None:
            return Psi(self.fourier(x))
        vectors, sizes = self.fourier.half_difference(x, y)
        return Psi(vectors, sizes=sizes)


@stored("Independence")
@dataclass(frozen=True)
class Independence:
    """The outer product of x's and y's centred features, whose mean is their cross-covariance."""

    x_fourier: Fourier
    y_fourier: Fourier
    x_basis: Floats
    y_basis: Floats
    unit: float
    memory: int
    """The centre is the mean of about this many earlier rows; 0 for all of them."""
    largest: ClassVar[float] = 0.0
    negative: ClassVar[int] = 0

    @staticmethod
    def basis(fourier: Fourier, rows: Floats) -> Floats:
        """The leading principal components of one side's features."""
        features = fourier(rows).reshape(len(rows), -1).astype(np.float64)
        features -= features.mean(axis=0)
        assert fourier.amplitudes is not None
        # The small diagonal decides the components that the warm-up leaves open.
        prior = np.diag(np.tile(fourier.amplitudes, 2) ** 2 * 1e-9)
        vectors = np.linalg.eigh(features.T @ features + prior)[1]
        return vectors[:, -COMPONENTS:].astype(np.float32)

    def psi(self, x: Floats, y: Floats | None, carry: Floats | None) -> Psi:
        """The vectors. `carry` holds the earlier rows' count, the spread of y, and their mean."""
        assert y is not None
        both = np.vstack(
            (_project(self.x_fourier(x), self.x_basis), _project(self.y_fourier(y), self.y_basis))
        )
        mean = both.mean(axis=1, dtype=np.float64)
        seen, y_spread = (0.0, 0.0) if carry is None else carry[:2].tolist()
        centre = mean if carry is None else carry[2:]
        both -= centre.astype(np.float32)[:, None]
        psi = (both[:COMPONENTS, None] * both[None, COMPONENTS:]).reshape(-1, len(x)).T
        seen = min(seen, self.memory or seen) + len(x)
        x_sum, y_sum = np.square(both, dtype=np.float64).reshape(2, -1).sum(axis=1)
        y_spread += (y_sum - len(x) * y_spread) / seen
        carry = np.concatenate(([seen, y_spread], centre + (mean - centre) * (len(x) / seen)))
        # Rare events seldom coincide, and until they do, `psi` shows too little of its spread.
        return Psi(psi, carry, float(x_sum * y_spread))


@stored("Landmarks", kernel="pairing")
@dataclass(frozen=True)
class Nystrom:
    """Nystrom features of a custom degenerate kernel: `h(row, landmark) - null`.

    Each of those has mean zero under the null, whichever rows are the landmarks, so long as the
    landmarks themselves are left out of the sum.
    """

    kernel: PairKernel
    landmarks: Floats
    null: float
    basis: Floats
    negative: int
    unit: ClassVar[float] = 1.0
    largest: ClassVar[float] = 0.0

    @classmethod
    def fit(cls, kernel: PairKernel, rows: Floats, null: float, start: int) -> "Nystrom":
        landmarks = rows[: max(min(LANDMARKS, start // 4), 1)].copy()
        gram = kernel(landmarks[:, None], landmarks[None], lenient=True) - null
        values, vectors = np.linalg.eigh(np.nan_to_num(gram, posinf=0, neginf=0))
        large = np.abs(values) > 1e-4 * np.abs(values).max()
        if not large.any():
            return cls(kernel, landmarks, null, np.zeros((len(landmarks), 1)), 0)
        values, vectors = values[large][::-1], vectors[:, large][:, ::-1]
        basis = vectors / np.sqrt(np.abs(values))
        return cls(kernel, landmarks, null, basis, int((values < 0).sum()))

    def psi(self, x: Floats, y: Floats | None, carry: Floats | None) -> Psi:
        """The vectors of these rows. `carry` counts the rows still to be left out."""
        skip = len(self.landmarks) if carry is None else int(carry[0])
        rows = (x if y is None else np.hstack((x, y)))[skip:]
        values = self.kernel(rows[:, None], self.landmarks[None]) - self.null
        return Psi(values @ self.basis, np.array([max(skip - len(x), 0.0)]))


Features = TwoSample | Independence | Nystrom


def _project(phi: Floats, basis: Floats) -> Floats:
    """The components of each row, as (components, rows)."""
    half = phi.shape[2]
    return basis[:half].T @ phi[:, 0].T + basis[half:].T @ phi[:, 1].T
