import numpy as np
import pytest
import torch

from agents.learning.soap import Soap


def misfit_after(optimiser_of, steps=150):
    """Least squares whose inputs are a thousand times as large in some directions as in others."""
    torch.manual_seed(0)
    mixing = torch.linalg.qr(torch.randn(8, 8))[0] * torch.logspace(0, -3, 8)
    inputs, truth = torch.randn(256, 8) @ mixing.T, torch.randn(4, 8)
    weight = torch.zeros(4, 8, requires_grad=True)
    optimiser = optimiser_of([weight], lr=0.1)
    for _ in range(steps):
        optimiser.zero_grad()
        (inputs @ (weight - truth).T).square().mean().backward()
        optimiser.step()
    return (weight - truth).norm().item()


def test_it_learns_the_faint_directions_that_adam_does_not():
    assert misfit_after(Soap) < 0.5 * misfit_after(torch.optim.Adam)


def test_on_a_vector_it_is_adam_after_a_warm_up():
    ours, theirs = (torch.ones(5, requires_grad=True) for _ in range(2))
    soap = Soap([ours], lr=0.01)
    adam = torch.optim.Adam([theirs], betas=(0.9, 0.99), eps=1e-7)
    for count, gradient in enumerate(np.random.default_rng(0).normal(size=(30, 5)), 1):
        ours.grad = theirs.grad = torch.tensor(gradient).float()
        adam.param_groups[0]["lr"] = 0.01 * min(1, count / 10)
        soap.step()
        adam.step()
    assert ours.tolist() == pytest.approx(theirs.tolist(), rel=1e-5)


def test_it_goes_on_from_adams_state():
    weight = torch.zeros(3, 3, requires_grad=True)
    weight.grad = torch.eye(3)
    adam, soap = torch.optim.Adam([weight]), Soap([weight], lr=0.01)
    for _ in range(12):
        adam.step()
    soap.load_state_dict(soap.state_dict() | {"state": adam.state_dict()["state"]})
    before = weight.trace().item()
    soap.step()
    assert soap.state[weight]["step"] == 13
    assert before - 0.1 < weight.trace().item() < before
