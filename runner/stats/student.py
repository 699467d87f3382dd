"""Student's t. SciPy has it, but is too heavy a dependency for one function."""

from math import pi, sqrt, tan
from statistics import NormalDist


def student_t(degrees: int, level: float = 0.975) -> float:
    """A quantile of Student's t: exact up to 2 degrees of freedom, then by Fisher's expansion."""
    if degrees == 1:
        return tan(pi * (level - 0.5))
    if degrees == 2:
        return (2 * level - 1) / sqrt(2 * level * (1 - level))
    z = NormalDist().inv_cdf(level)
    terms = (
        z,
        (z**3 + z) / 4,
        (5 * z**5 + 16 * z**3 + 3 * z) / 96,
        (3 * z**7 + 19 * z**5 + 17 * z**3 - 15 * z) / 384,
        (79 * z**9 + 776 * z**7 + 1482 * z**5 - 1920 * z**3 - 945 * z) / 92160,
    )
    return sum(term / degrees**power for power, term in enumerate(terms))
