"""Rows to the vectors `psi` of a degenerate statistic, whose mean is zero under the null."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from pairwatch.arrays import Floats
from pairwatch.estimators.fourier import Fourier
from pairwatch.estimators.pairing import Pairing

LANDMARKS = 64
COMPONENTS = 16


@dataclass(frozen=True)
class TwoSample:
    """MMD and energy: the features of y less those of x; or of x alone, against a reference."""

    fourier: Fourier
    unit: float
    """What a squared length of `psi` is multiplied by to give the statistic."""
    largest: float
    """The largest `|psi|` in the units of the statistic; 0 if there is no bound."""
    negative: ClassVar[int] = 0

    def psi(self, x: Floats, y: Floats | None, carry: Floats | None) -> tuple[Floats, None]:
        return self.fourier(x) if y is None else self.fourier.half_difference(x, y), None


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
        features = fourier(rows).astype(np.float64)
        features -= features.mean(axis=0)
        assert fourier.amplitudes is not None
        # The small diagonal decides the components that the warm-up leaves open.
        prior = np.diag(np.tile(fourier.amplitudes, 2) ** 2 * 1e-9)
        vectors = np.linalg.eigh(features.T @ features + prior)[1]
        return vectors[:, -COMPONENTS:].astype(np.float32)

    def psi(self, x: Floats, y: Floats | None, carry: Floats | None) -> tuple[Floats, Floats]:
        """`carry` is the count and the mean of the earlier rows, by which these are centred."""
        assert y is not None
        sides = self.x_basis.T @ self.x_fourier(x).T, self.y_basis.T @ self.y_fourier(y).T
        both = np.vstack(sides)
        mean = both.mean(axis=1, dtype=np.float64)
        seen, centre = (0.0, mean) if carry is None else (float(carry[0]), carry[1:])
        both -= centre.astype(np.float32)[:, None]
        psi = (both[:COMPONENTS, None] * both[None, COMPONENTS:]).reshape(-1, len(x)).T
        seen = min(seen, self.memory or seen) + len(x)
        return psi, np.concatenate(([seen], centre + (mean - centre) * (len(x) / seen)))


@dataclass(frozen=True)
class Landmarks:
    """A user's degenerate kernel, through `h(row, landmark) - null` (Nystrom's method).

    Each of those has mean zero under the null, whichever rows are the landmarks, so long as the
    landmarks themselves are left out of the sum.
    """

    pairing: Pairing
    landmarks: Floats
    null: float
    basis: Floats
    negative: int
    unit: ClassVar[float] = 1.0
    largest: ClassVar[float] = 0.0

    @classmethod
    def fit(cls, pairing: Pairing, rows: Floats, null: float) -> "Landmarks":
        landmarks = rows[: max(min(LANDMARKS, len(rows) // 4), 1)].copy()
        gram = pairing(landmarks[:, None], landmarks[None], lenient=True) - null
        values, vectors = np.linalg.eigh(np.nan_to_num(gram, posinf=0, neginf=0))
        large = np.abs(values) > 1e-4 * np.abs(values).max()
        if not large.any():
            return cls(pairing, landmarks, null, np.zeros((len(landmarks), 1)), 0)
        values, vectors = values[large][::-1], vectors[:, large][:, ::-1]
        basis = vectors / np.sqrt(np.abs(values))
        return cls(pairing, landmarks, null, basis, int((values < 0).sum()))

    def psi(self, x: Floats, y: Floats | None, carry: Floats | None) -> tuple[Floats, Floats]:
        """`carry` counts the rows still to be left out."""
        skip = len(self.landmarks) if carry is None else int(carry[0])
        rows = (x if y is None else np.hstack((x, y)))[skip:]
        values = self.pairing(rows[:, None], self.landmarks[None]) - self.null
        return values @ self.basis, np.array([max(skip - len(x), 0.0)])


Features = TwoSample | Independence | Landmarks
