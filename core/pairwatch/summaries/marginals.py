"""Sums for each column of each arm: what the test of the tails and the description need."""

from pairwatch.rows.arrays import Floats
from pairwatch.value import stored, value


@stored("MarginalSums")
@value
class MarginalSums:
    """Sums over whole blocks of rows, with a column for each column. `Marginals` reads them.

    Both arrays begin with the counts of every event in x. With two arms there follow those in y,
    the sums of `d` and the sums of `d^2`, where `d` is y's count in a block less x's.
    """

    rows: int
    numbers: Floats
    """It ends with each arm's sum of scaled values, and then each arm's sum of their squares."""
    text: Floats | None
    """It ends with the sum of the codes, in both arms, that have no event of their own."""

    def __add__(self, later: "MarginalSums") -> "MarginalSums":
        text = None if self.text is None or later.text is None else self.text + later.text
        return MarginalSums(self.rows + later.rows, self.numbers + later.numbers, text)

    def __sub__(self, earlier: "MarginalSums") -> "MarginalSums | None":
        """The stretch that `earlier` lacks, if it holds a whole block."""
        if self.rows <= earlier.rows:
            return None
        text = None if self.text is None or earlier.text is None else self.text - earlier.text
        return MarginalSums(self.rows - earlier.rows, self.numbers - earlier.numbers, text)
