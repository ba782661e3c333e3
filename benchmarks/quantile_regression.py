"""Quantile regression for 100 synthetic basins, 10 leads and 9 levels, against statsmodels: time and pinball loss."""

import warnings

import numpy as np
import torch
from statsmodels.regression.quantile_regression import QuantReg

from benchmarks.common import best_seconds, parser, seconds
from hydroprob.numerics.regression import quantile_regression

LEVELS = (0.01, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99)


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--basins", type=int, default=100)
    arguments.add_argument("--cases", type=int, default=3288, help="per basin and lead; nine years of days")
    options = arguments.parse_args()

    torch.manual_seed(0)
    flow = torch.randn(options.basins, 10, options.cases).mul(0.8).exp()
    noise = torch.linspace(0.1, 0.5, 10)[:, None]
    forecast, last = ((flow.log() + noise * scale * torch.randn_like(flow)).exp() for scale in (1, 2))
    x, levels = torch.stack([torch.ones_like(flow), forecast, last], dim=-1), torch.tensor(LEVELS)
    fits = {}

    def ours() -> None:
        fits["ours"] = quantile_regression(x, flow, levels)

    def theirs() -> None:
        pairs = zip(flow.flatten(0, 1).double().numpy(), x.flatten(0, 1).double().numpy(), strict=True)
        with warnings.catch_warnings(action="ignore"):
            found = [[QuantReg(*pair).fit(level).params for level in LEVELS] for pair in pairs]
        fits["theirs"] = torch.from_numpy(np.array(found)).unflatten(0, (-1, 10))

    def loss(name: str) -> torch.Tensor:
        error = flow[..., None, :] - fits[name].float() @ x.mT
        return (error * (levels[:, None] - (error < 0).float())).mean(-1)

    our_time, their_time = best_seconds(ours, repeats=1), seconds(theirs)
    excess = 100 * (loss("ours") / loss("theirs") - 1)
    print(f"{excess.numel()} fits of {options.cases} cases on {torch.get_num_threads()} threads")
    print(f"hydroprob {our_time:.1f} s, statsmodels {their_time:.1f} s: {their_time / our_time:.1f} times faster")
    print(f"pinball loss above statsmodels': {excess.mean():+.4f} % on average, {excess.max():+.4f} % at worst")


if __name__ == "__main__":
    main()
