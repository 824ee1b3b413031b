"""How unlikely a sum of coin tosses is, by Bernstein's bound.

Unlike a z-score, it raises no false alarms when one side of the coin is rare.
"""

import numpy as np

SURPRISE = 6.0  # More is taken to be no chance. In the normal limit, it is 3.5 standard errors.


def bernstein(total: float, variance: float, largest: float = 1.0) -> float:
    """Minus the log of the bound on a centred sum this far out, if no term exceeds `largest`."""
    scale = 2 * (variance + largest * abs(total) / 3)
    return float(total**2 / scale) if scale > 0 else 0.0


def surprise(residual: np.ndarray, p: np.ndarray, weights: np.ndarray) -> float:
    """The same for a weighted sum of tosses less their chances `p`, with the sum's sign."""
    total = residual @ weights
    variance = np.einsum("i,i,i,i", p, 1 - p, weights, weights)  # Without a copy for each product.
    largest = max(weights.max(initial=0), -weights.min(initial=0))
    return float(np.sign(total)) * bernstein(total, variance, largest)
