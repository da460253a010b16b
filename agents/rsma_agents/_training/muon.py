"""The step of the Muon optimiser (Jordan and others, 2024). torch's own needs version 2.9 and takes no stacks."""

import torch
from torch import Tensor

_POLYNOMIAL = (3.4445, -4.775, 2.0315)


def orthogonalised(matrices: Tensor) -> Tensor:
    """A matrix, or each of a stack, with all but its tiniest singular values near 1, by Newton-Schulz iteration."""
    is_tall, (a, b, c) = matrices.shape[-2] > matrices.shape[-1], _POLYNOMIAL
    wide, add_product = matrices.mT if is_tall else matrices, torch.addmm if matrices.ndim == 2 else torch.baddbmm
    wide = wide / (wide.norm(dim=(-2, -1), keepdim=True) + 1e-30)
    for _ in range(5):
        square = wide @ wide.mT
        wide = add_product(wide, add_product(square, square, square, beta=b, alpha=c), wide, beta=a)
    return wide.mT if is_tall else wide
