"""What the U-statistics of degree two share: one model, its bands and its tests of the null."""
