"""HBV's speed beside its plain torch version and hydrodl2: 100 basins, 16 sets, 730 days.

The peer is optional: pip install platformdirs && pip install --no-deps hydrodl2==1.4.0
"""

from collections.abc import Callable

import torch

from benchmarks.common import best_seconds
from hydroprob.hbv import HBV
from hydroprob.options import device_of

BASINS, SETS, DAYS = 100, 16, 730
SECONDS = 5


def fastest(work: Callable[[], object]) -> float:
    """Each contender is repeated for about the same time, so that a busy moment of the machine costs none its best."""
    return best_seconds(work, max(3, round(SECONDS / best_seconds(work, 1))))


def timed(name: str, flow_of: Callable[[torch.Tensor], torch.Tensor], parameters: torch.Tensor) -> list[float]:
    learned = parameters.clone().requires_grad_()
    with torch.no_grad():
        forward = fastest(lambda: flow_of(parameters))
    both = fastest(lambda: torch.autograd.grad(flow_of(learned).square().mean(), learned))
    speeds = [BASINS * SETS * DAYS / each / 1e6 for each in (forward, both)]
    print(f"{name:<12} {speeds[0]:8.2f} forward {speeds[1]:8.3f} with gradients (million steps a second)", flush=True)
    return speeds


def main() -> None:
    torch.manual_seed(0)
    device = device_of("auto")
    rain, temperature = (
        20 * torch.rand(BASINS, DAYS) ** 4,
        6 - 10 * torch.cos(torch.arange(DAYS) / 58) + 3 * torch.randn(BASINS, DAYS),
    )
    forcing = torch.stack([rain, temperature, temperature.relu() / 6], dim=-1).to(device)
    unit = torch.rand(BASINS, SETS, 17, device=device)

    def ours(fused: bool) -> Callable[[torch.Tensor], torch.Tensor]:
        model = HBV(fused=fused).to(device)
        # As the peer does, each gives the routed mean of a basin's sets.
        return lambda unit: model.mean_flow(forcing[:, None], model.from_unit(unit))

    print(f"{device}, {torch.get_num_threads()} threads")
    kernel, others = timed("fused", ours(True), unit), {"plain torch": timed("plain torch", ours(False), unit)}
    try:
        from hydrodl2.models.hbv.hbv import Hbv
    except ImportError:
        print("hydrodl2 is not installed")
    else:
        peer = Hbv({"dynamic_params": {}, "nmul": SETS, "warmup": 0}, device=str(device))
        inputs, raw = (
            {"x_phy": forcing.transpose(0, 1).contiguous()},
            torch.randn(DAYS, BASINS, peer.learnable_param_count),
        )
        others["hydrodl2"] = timed("hydrodl2", lambda values: peer(inputs, values)["streamflow"], raw.to(device))
    for name, speeds in others.items():
        forward, both = kernel[0] / speeds[0], kernel[1] / speeds[1]
        print(f"fused / {name}: {forward:.0f} times forward, {both:.0f} times with gradients")


if __name__ == "__main__":
    main()
