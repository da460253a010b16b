"""The step of the Muon optimiser (Jordan and others, 2024). torch's own needs version 2.9 and takes no stacks."""

import torch
from torch import Tensor

_POLYNOMIAL = (3.4445, -4.775, 2.0315)  # an iteration takes each singular value s to a·s + b·s³ + c·s⁵
_ITERATIONS = 5


def orthogonalised(matrices: Tensor) -> Tensor:
    """A matrix, or each of a stack, with all but its tiniest singular values near 1, by Newton-Schulz iteration."""
    a, b, c = _POLYNOMIAL
    # add_product(x, y, z, beta=β, alpha=α) is β·x + α·y@z.
    add_product = torch.addmm if matrices.ndim == 2 else torch.baddbmm
    is_tall = matrices.shape[-2] > matrices.shape[-1]
    wide = matrices.mT if is_tall else matrices  # whose square is the smaller one
    wide = wide / (wide.norm(dim=(-2, -1), keepdim=True) + 1e-30)
    for _ in range(_ITERATIONS):
        square = wide @ wide.mT
        higher_terms = add_product(square, square, square, beta=b, alpha=c)
        wide = add_product(wide, higher_terms, wide, beta=a)
    return wide.mT if is_tall else wide
