"""HBV's speed beside its plain torch version and hydrodl2: 100 basins, 16 sets, 730 days.

With `--varying`, two parameters of each set change from day to day, as in Feng et al. (2022).

The peer is optional: pip install platformdirs && pip install --no-deps hydrodl2==1.4.0
"""

import argparse
from collections.abc import Callable

import torch

from benchmarks.common import best_seconds
from hydroprob.hbv import HBV
from hydroprob.options import device_of

BASINS, SETS, DAYS = 100, 16, 730
SECONDS = 5
VARYING = {"beta": (1, 6), "pet_factor": (0.6, 1.8)}


def fastest(work: Callable[[], object]) -> float:
    """Each contender is repeated for about the same time, so that a busy moment of the machine costs none its best."""
    return best_seconds(work, max(3, round(SECONDS / best_seconds(work, 1))))


def timed(name: str, flow_of: Callable[..., torch.Tensor], parameters: list[torch.Tensor]) -> list[float]:
    learned = [each.clone().requires_grad_() for each in parameters]
    with torch.no_grad():
        forward = fastest(lambda: flow_of(*parameters))
    both = fastest(lambda: torch.autograd.grad(flow_of(*learned).square().mean(), learned))
    speeds = [BASINS * SETS * DAYS / each / 1e6 for each in (forward, both)]
    print(f"{name:<12} {speeds[0]:8.2f} forward {speeds[1]:8.3f} with gradients (million steps a second)", flush=True)
    return speeds


def main() -> None:
    arguments = argparse.ArgumentParser(description=__doc__)
    arguments.add_argument("--varying", action="store_true")
    varies = arguments.parse_args().varying
    torch.manual_seed(0)
    device = device_of("auto")
    rain, temperature = (
        20 * torch.rand(BASINS, DAYS) ** 4,
        6 - 10 * torch.cos(torch.arange(DAYS) / 58) + 3 * torch.randn(BASINS, DAYS),
    )
    forcing = torch.stack([rain, temperature, temperature.relu() / 6], dim=-1).to(device)
    unit = [torch.rand(BASINS, SETS, 17, device=device)]
    unit += [torch.randn(BASINS, SETS, DAYS, device=device) for _ in range(2 * varies)]

    def ours(fused: bool) -> Callable[..., torch.Tensor]:
        model = HBV(fused=fused).to(device)

        def flow(unit: torch.Tensor, *by_day: torch.Tensor) -> torch.Tensor:
            """As the peer does, it bounds a network's daily outputs, and gives the routed mean of a basin's sets."""
            pairs = zip(VARYING.items(), by_day, strict=False)
            varying = {name: each.sigmoid().mul(high - low).add_(low) for (name, (low, high)), each in pairs}
            return model.mean_flow(forcing[:, None], model.from_unit(unit), varying=varying)

        return flow

    print(f"{device}, {torch.get_num_threads()} threads")
    kernel, others = timed("fused", ours(True), unit), {"plain torch": timed("plain torch", ours(False), unit)}
    try:
        from hydrodl2.models.hbv.hbv import Hbv
    except ImportError:
        print("hydrodl2 is not installed")
    else:
        dynamic = {"Hbv": ["parBETA", "parBETAET"]} if varies else {}
        peer = Hbv({"dynamic_params": dynamic, "nmul": SETS, "warmup": 0}, device=str(device))
        inputs, raw = (
            {"x_phy": forcing.transpose(0, 1).contiguous()},
            torch.randn(DAYS, BASINS, peer.learnable_param_count),
        )
        others["hydrodl2"] = timed("hydrodl2", lambda values: peer(inputs, values)["streamflow"], [raw.to(device)])
    for name, speeds in others.items():
        forward, both = kernel[0] / speeds[0], kernel[1] / speeds[1]
        print(f"fused / {name}: {forward:.0f} times forward, {both:.0f} times with gradients")


if __name__ == "__main__":
    main()
