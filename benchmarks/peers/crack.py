"""What the peers share: a crack that follows da = exp(log_rate) a^exponent dt + scatter dW from a = 1.

It is read with normal errors, once in each unit of time. Over that, its mean follows the exact solution of the law, and
its noise is magnified by the trapezoid rule.
"""

# Means and sds of normal priors: of the first two, and of the logarithms of the others.
PRIORS = {"log_rate": (-3.0, 1.0), "exponent": (2.5, 0.3), "scatter": (-5.0, 1.0), "noise": (-5.0, 1.0)}
SPREAD = 0.5  # the scale of the half-normal prior of log_rate's spread


def grown(length, rate, exponent):
    """Return the length after one interval, and its slope by the length before."""
    end = (length ** (1 - exponent) - (exponent - 1) * rate) ** (1 / (1 - exponent))
    return end, (end / length) ** exponent


def added_variance(scatter, slope):
    return scatter**2 * (1 + slope**2) / 2
