"""The priors of failure modes, and the default that they share."""

from zfb.priors.prior import Prior

HAZARD = "cumulative_hazard"


def shared_hazard(modes: int, is_shape_known: bool) -> Prior:
    """Each mode's part of the lifetime model's default, which is worth one failure or two.

    Hazards add, and so do the first parameters of Gammas. So the product's prior is the same
    however many modes there are. Near zero hazard, Gamma(2, 1.5) is the Beta(1, 2) on reliability.
    """
    failures, rate = (1, 0.02) if is_shape_known else (2, 1.5)
    return Prior("Gamma", float(f"{failures / modes:.6g}"), rate)
