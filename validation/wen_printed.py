"""The figures and formulas of Wen et al. (2015), exactly as they stand in our copy."""

from math import sqrt

SIZES = (10, 30, 50, 200, 500, 800, 1000)
SQUARED_ERRORS = {
    "variance:0.2": ("0.0798", "0.0291", "0.0176", "0.0044", "0.0014", "0.0011", "0.0008"),
    "sd:0.2": ("0.0447", "0.0220", "0.0083", "0.0025", "0.0021", "0.0011", "0.0004"),
}
INTERVALS = {
    ("variance:0.2", 30, 0.95): (0.28, 0.91),
    ("variance:0.2", 30, 0.99): (0.18, 1.01),
    ("variance:0.2", 200, 0.95): (0.48, 0.72),
    ("variance:0.2", 200, 0.99): (0.44, 0.76),
    ("variance:0.2", 1000, 0.95): (0.54, 0.65),
    ("variance:0.2", 1000, 0.99): (0.53, 0.67),
    ("sd:0.2", 30, 0.95): (0.45, 0.64),
    ("sd:0.2", 30, 0.99): (0.54, 0.79),
    ("sd:0.2", 200, 0.95): (0.51, 0.70),
    ("sd:0.2", 200, 0.99): (0.53, 0.78),
    ("sd:0.2", 1000, 0.95): (0.56, 0.75),
    ("sd:0.2", 1000, 0.99): (0.51, 0.76),
}


def asymptotic_variances() -> list[tuple[str, str, float]]:
    """Each formula at the example's values. θ is 1 there, and is left out."""
    w, rate = 0.2, 2
    p1, p2, p3, p4 = 1 / rate, 2 / rate**2, 6 / rate**3, 24 / rate**4

    by_mean = 1 - 2 * w * p1
    start = by_mean**2 * p2 + 2 * w * by_mean * (p3 + 3 * p1 * p2**2 - p1 * p2)
    last = p4 + 3 * p2**2 + 4 * p1**2 * p3 + 6 * p1**2 * p2 + p1**4 - (p2 + p1**2) ** 2
    example = 2 * by_mean**2 / rate**2 + 2 * w * by_mean * (4 + 6) / rate**3
    fourth, squared_second = (24 + 36 + 12 + 1) / rate**4, (1 + 4 + 4) / rate**4

    corollary = (1 - w * p1 / sqrt(p2)) ** 2 * p2 + w / sqrt(p2)
    corollary -= w**2 * p1 * p2 * (p3 + 2 * p1 * p2)
    corollary += w**2 * p2 * (p4 + 2 * p2**2 + 4 * p1 * p3 + 4 * p1**2 * p2) / 4
    sd_example = 2 * (1 - w * sqrt(2 / rate**2)) ** 2 / rate**2
    sd_example += ((2 * w / rate**2) ** -0.5 - w**2 / sqrt(2)) * (6 + 4) / rate**3
    sd_example += w**2 * (24 + 32 + 8) / (4 * sqrt(2) * rate**3)

    variance, sd = SQUARED_ERRORS
    return [
        ("Proposition 3", variance, start + w * last),
        ("Corollary 3", variance, start + w**2 * last),
        ("Example", variance, example + w**2 * fourth - squared_second),
        (
            "Example, with a bracket round its last two terms",
            variance,
            example + w**2 * (fourth - squared_second),
        ),
        ("Corollary 4", sd, corollary),
        ("Example", sd, sd_example),
    ]
