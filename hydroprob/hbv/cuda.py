"""This module launches the CUDA kernels on torch's tensors and stream, and checks them before they are used."""

import warnings
from functools import cache
from importlib import import_module
from importlib.util import find_spec

import torch
from torch import Tensor

from hydroprob.errors import warn
from hydroprob.hbv import ops, plain
from hydroprob.hbv.step import STORES

THREADS = 64  # per block; small, so that a few thousand runs already spread over a whole device
# A device's thread takes far longer over a step than a processor's vector unit, so few runs are faster on the CPU.
# Over few steps, the copies would cost more. Both limits are estimates; `python -m benchmarks.gpu` prints the times.
FEWEST_RUNS, FEWEST_STEPS = 256, 1000
TOLERANCE = 2e-3  # of the largest value of each result

# One ordinary set, in the order of `plain.Coefficients`.
_TYPICAL = (120, 2.5, 0.7, 0.4, 0.1, 0.05, 1.5, 0.8, 0.3, 0.3, 3, 0.2, 0.1, 1, 1.1, 0.9, 1)


def forward(which: int, *tensors: Tensor) -> None:
    forcing, rows, coefficients, state, taps, varied, flow, final, trace, _ = tensors
    outflow = torch.nn.functional.pad(state[STORES:], (0, 0, 0, len(flow)))
    inputs = forcing, rows, coefficients, state, taps, varied.permute(2, 0, 1).contiguous()
    _launch("forward", (*inputs, outflow, final, trace), which, len(trace) > 0)
    flow[:], final[STORES:] = outflow[: len(flow)], outflow[len(flow) :]


def backward(which: int, *tensors: Tensor) -> None:
    """The kernel runs forward again, and so needs no marks."""
    *inputs, varied, _, g_flow, g_final, g_trace, g_forcing, g_coefficients, g_state, g_taps, g_varied = tensors
    g_outflow = torch.cat([g_flow, g_final[STORES:]])
    g_state[STORES:] = g_outflow[: len(g_taps) - 1]
    # Torch frees the tape in the order of this stream, so it outlives the kernel.
    tape = g_flow.new_empty(len(g_flow), STORES, g_flow.shape[1])
    varied = varied.permute(2, 0, 1).contiguous()
    g_by_step = torch.empty_like(varied)
    gradients = g_outflow, g_final, g_trace, g_forcing, g_coefficients.zero_(), g_state, g_taps.zero_(), g_by_step
    _launch("backward", (*inputs, varied, *gradients, tape), which, len(g_trace) > 0, len(g_forcing) > 0)
    g_varied.copy_(g_by_step.permute(1, 2, 0))


def _launch(name: str, tensors: tuple[Tensor, ...], *switches: bool | int) -> None:
    kernels = import_module("hydroprob.hbv.cuda_kernels")
    kernel, cuda, device = getattr(kernels, name), kernels.cuda, tensors[0].device
    blocks = -(-len(tensors[1]) // THREADS)
    if not blocks:
        return
    # An empty tensor has no address; its switch keeps the kernel away from its placeholder.
    tensors = tuple(each.detach() if each.numel() else each.new_empty((1,) * each.ndim) for each in tensors)
    if device.type == "cpu":  # numba's simulator
        kernel[blocks, THREADS](*(each.numpy() for each in tensors), *switches)
        return
    # numba works in the context that torch has made current.
    with torch.cuda.device(device), warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*Grid size")  # that few runs do not fill the device
        stream = cuda.external_stream(torch.cuda.current_stream(device).cuda_stream)
        kernel[blocks, THREADS, stream](*(cuda.as_cuda_array(each, sync=False) for each in tensors), *switches)


@cache
def usable(device: torch.device, dtype: torch.dtype = torch.float32) -> bool:
    """Whether the kernels agree with the plain version on this device. If not, the first call warns and says why."""
    if find_spec("numba_cuda") is None:
        cause = "the `cuda` extra is not installed"
    else:
        try:
            error = disagreement(device, dtype)
        except Exception as failure:  # drivers and compilers fail in many ways, and the CPU's kernel needs neither
            cause = f"its CUDA kernel failed ({type(failure).__name__}: {' '.join(str(failure).split())[:200]})"
        else:
            if error <= TOLERANCE:
                return True
            cause = f"its CUDA kernel differs from the plain version by {error:.2g}"
    warn(f"HBV runs on the CPU and the rest on {device}, because {cause}; see docs/gpu.md")
    return False


def disagreement(device: torch.device, dtype: torch.dtype) -> float:
    """The largest relative difference from `plain.run`, over results and gradients, on a short synthetic thaw."""
    generator = torch.Generator().manual_seed(0)
    steps, runs = 24, THREADS + 3

    def uniform(*shape: int) -> Tensor:
        return torch.rand(shape, generator=generator, device="cpu").to(device, dtype)

    with torch.inference_mode(False), torch.enable_grad():
        rain, warmth, pet, beta_factor = uniform(4, 3, steps)
        forcing = torch.stack([(60 * rain - 25).relu(), 16 * warmth - 6, 0.5 + 3 * pet, 0.5 + beta_factor], dim=2)
        rows = torch.arange(runs, device=device) % 3
        coefficients = forcing.new_tensor(_TYPICAL)[:, None] * (0.7 + 0.6 * uniform(len(_TYPICAL), runs))
        coefficients[-1] = rows > 0
        state = forcing.new_tensor([30, 2, 80, 10, 40, 2, 1])[:, None] * uniform(STORES + 2, runs)
        varied = coefficients[1:5:3, :, None] * (0.7 + 0.6 * uniform(2, runs, steps))
        which = 0b10010  # Beta and the fast store's rate vary.
        inputs = (forcing, rows, coefficients, state, uniform(3, runs), varied)
        leaves = [each.requires_grad_() for each in inputs if each.is_floating_point()]
        expected = plain.run(*inputs[:5], True, varied=varied, which=which)
        weights = uniform(*expected[0].shape), uniform(*expected[1].shape), uniform(*expected[2].shape)
        g_forcing, g_coefficients, *g_others = torch.autograd.grad(expected, leaves, weights)

    with torch.no_grad():
        *results, marks = ops._results(*inputs, which, True, True, 1, 1)
        gradients = ops._gradients(*inputs, marks, *weights, which, 1)
        forward(which, *inputs, *results, marks)
        backward(which, *inputs, marks, *weights, *gradients)
        by_row = forcing.new_zeros(steps, 4, 3).index_add(2, rows, gradients[0])
        found = (*results, *by_row.unbind(1), *gradients[1][:-1], *gradients[2:])
        wanted = (*expected, *g_forcing.permute(2, 1, 0), *g_coefficients[:-1], *g_others)
        errors = [(a - b).abs().max() / b.abs().max().clamp(min=1e-12) for a, b in zip(found, wanted, strict=True)]
        return float(torch.stack(errors).max())
