"""Compare the whole HBV module on the CUDA kernels with the plain version. As a script, it uses numba's simulator."""

import itertools

import torch

from hydroprob.hbv import HBV, cuda, ops


def compare(device):
    torch.manual_seed(0)
    for (variant, hours, drivers), keep in itertools.product([("routed", 6, 4), ("benninga", 24, 3)], [False, True]):
        models = [HBV(hours, variant, fused=fused).to(device) for fused in (True, False)]
        forcing = torch.rand(2, 1, 30, 4) * torch.tensor([20, 16, 3, 1]) + torch.tensor([0, -6, 0.1, 0.5])
        parameters = models[0].from_unit(0.3 + 0.4 * torch.rand(2, 3, len(models[0].names)).to(device))
        state = 5 * torch.rand(2, 3, models[0].state_size)
        inputs = [each.to(device, torch.float64) for each in (forcing[..., :drivers], parameters, state)]
        leaves = [each.requires_grad_() for each in inputs[0 if keep else 1 :]]

        names = ("beta", "melt_rate") if variant == "routed" else ()
        varying = {name: (1 + 3 * torch.rand(2, 3, 30)).to(inputs[0]).requires_grad_() for name in names}
        leaves += varying.values()

        found = []
        for model in models:
            results = model(*inputs, varying=varying)
            results += (model.simulate(*inputs, varying=varying).stores,) if keep else ()
            found.append((results, torch.autograd.grad(sum(each.square().sum() for each in results), leaves)))
        torch.testing.assert_close(*found, rtol=1e-8, atol=1e-8)

    with torch.no_grad():
        inputs[0][0, 0, 10, 1] = torch.nan
        gaps = [model(*inputs)[0].isnan() for model in models]
    assert gaps[0].any()
    assert torch.equal(*gaps)


if __name__ == "__main__":
    ops._kernels = lambda tensor: cuda
    compare("cpu")
    with torch.inference_mode():  # as in a forecast
        assert cuda.usable(torch.device("cpu"))
