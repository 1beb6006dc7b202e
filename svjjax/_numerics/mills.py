"""Mills' ratio R(y) = Phi(-y) / phi(y) for y >= -1, and differences of it that do not cancel."""

from jax import Array

# R(y) = w P(x), with w = 1 / (y + SHIFT) and x = STRETCH w - 1, which maps y >= -1 onto (-1, 1].
# P interpolates at Chebyshev points; `tests/numerics/test_elementary.py` checks it against mpmath.
_SHIFT = 5.0
_STRETCH = 2 * (_SHIFT - 1)
_COEFFICIENTS = (
    2.4367223896808268, 3.081940257979341, 3.1505617922248454, 2.5879236935411156,
    1.666172813715092, 0.7899415257456665, 0.2285228919706092, 0.0016152377915497882,
    -0.03043653012212834, -0.00897901884259326, 0.002787554543287126, 0.0019857854039870304,
    -0.0002570280353129748, -0.000388724056326008, 3.805829781865518e-05, 7.824078616526168e-05,
    -1.1393996470422282e-05, -1.602937467662314e-05, 4.07398563932624e-06, 3.106291828772886e-06,
    -1.2312866782222692e-06, -5.066885080863205e-07, 2.6030268965438894e-07, 5.807204117473947e-08,
    -2.7872829304629327e-08, -3.2422020419600092e-09,
)  # fmt: skip


def mills_pair(low: Array, gap: Array) -> tuple[Array, Array]:
    """R(low), and R(low) - R(low + gap) to full relative accuracy however small the gap.

    Horner's rule runs for the polynomial and for its divided difference together.
    """
    w_low, w_high = 1 / (low + _SHIFT), 1 / (low + gap + _SHIFT)
    x_low, x_high = _STRETCH * w_low - 1, _STRETCH * w_high - 1
    value, slope = _COEFFICIENTS[-1] * x_low + _COEFFICIENTS[-2], _COEFFICIENTS[-1] + 0 * x_low
    for coefficient in _COEFFICIENTS[-3::-1]:
        value, slope = value * x_low + coefficient, slope * x_high + value
    return w_low * value, gap * w_low * w_high * (value + _STRETCH * w_high * slope)
