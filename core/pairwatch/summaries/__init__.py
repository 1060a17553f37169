"""Fixed-size sums over a stretch of rows. Adding two gives the sums over both stretches.

All are immutable, and all keep squares about their own mean, so no digits are lost to a far origin.
"""
