"""SOAP: Adam, in the basis in which each matrix's recent gradients are uncorrelated.

After Vyas et al., "SOAP: Improving and Stabilizing Shampoo using Adam", arXiv 2409.11321. Its state
is Adam's and some more tensors, so a checkpoint holds it, and a run that Adam began can go on.
"""

from collections.abc import Iterable
from typing import Any

import torch
from torch import Tensor

_MEAN_MEMORY, _SQUARE_MEMORY = 0.9, 0.99
_EPSILON = 1e-7
_REFRESH = 10  # updates between new bases, and until the full learning rate
_LONGEST_SIDE = 256  # a larger matrix is left to plain Adam: its bases would cost more than it does


class Soap(torch.optim.Optimizer):
    def __init__(self, parameters: Iterable[Tensor], lr: float) -> None:
        super().__init__(parameters, {"lr": lr})

    @torch.no_grad()
    def step(self) -> None:  # type: ignore[override]
        for group in self.param_groups:
            for weight in group["params"]:
                if weight.grad is not None:
                    _update(weight, weight.grad, self.state[weight], group["lr"])


def _update(weight: Tensor, gradient: Tensor, state: dict[str, Any], rate: float) -> None:
    if not state:
        state["step"] = torch.zeros(())
        state["exp_avg"], state["exp_avg_sq"] = torch.zeros_like(weight), torch.zeros_like(weight)
    count = int(state["step"].add_(1))
    mean = state["exp_avg"].lerp_(gradient, 1 - _MEAN_MEMORY)
    if rotated := weight.ndim == 2 and max(weight.shape) <= _LONGEST_SIDE:
        left = _basis(state, "left", gradient, count)
        right = _basis(state, "right", gradient.T, count)
        gradient, mean = left.T @ gradient @ right, left.T @ mean @ right
    square = state["exp_avg_sq"].lerp_(gradient.square(), 1 - _SQUARE_MEMORY)
    change = mean / square.div(1 - _SQUARE_MEMORY**count).sqrt_().add_(_EPSILON)
    rate *= min(1.0, count / _REFRESH) / (1 - _MEAN_MEMORY**count)
    weight.sub_(left @ change @ right.T if rotated else change, alpha=rate)


def _basis(state: dict[str, Any], side: str, gradient: Tensor, count: int) -> Tensor:
    """The eigenvectors of the covariance of the gradient's rows, as they were lately."""
    if first := side not in state:
        state[side] = gradient.new_zeros(len(gradient), len(gradient))
    state[side].addmm_(gradient, gradient.T, beta=_SQUARE_MEMORY, alpha=1 - _SQUARE_MEMORY)
    if first or count % _REFRESH == 1:
        # A run that has diverged is reported at the end of its stage.
        covariance = state[side].cpu().double().nan_to_num(0, 0, 0)
        state[f"{side}_basis"] = torch.linalg.eigh(covariance)[1].to(gradient).contiguous()
    return state[f"{side}_basis"]
