"""What is said beside prices under an exposure power."""


def pro_rata_lines(collected: float | None) -> list[str]:
    """A sentence on `PortfolioFit.pro_rata`, or none for a fit without an exposure power."""
    if collected is None:
        return []
    return [
        f"Prices are for full periods. Charged pro rata to the fitted mix of terms, net prices "
        f"collect {collected:.1%} of the expected claims: {abs(1 - collected):.1%} too "
        f"{'little' if collected < 1 else 'much'}. The exposure power describes the data and is "
        "no cause, since claims may end policies."
    ]
