"""The Schaake shuffle orders the members consistently across leads, variables and basins."""

import torch
from jaxtyping import Float, Int
from torch import Tensor

from hydroprob.durations import YEAR
from hydroprob.method import Method
from hydroprob.numerics.ordering import reorder

MOST_TEMPLATES = 366


class SchaakeShuffle(Method):
    """Orders members like the weather observed at the same time of year (Clark et al. 2004, as in Verkade 2015).

    The dates depend on the forecast's date alone, so all basins share them. They avoid the days being forecast.
    """

    templates: Tensor  # [basin, lead, variable, date]
    days: Tensor  # [date, (first, last)]

    def __init__(self) -> None:
        super().__init__()
        self.declare("templates", "days")

    def fit(
        self, observed: Float[Tensor, "basin issue lead variable"], valid_days: Float[Tensor, "issue lead"]
    ) -> None:
        known = observed.isfinite().sum((0, 2, 3))
        dates = (known >= 0.9 * known[known > 0].median()).nonzero()[:, 0]
        if len(dates) > MOST_TEMPLATES:
            dates = dates[torch.linspace(0, len(dates) - 1, MOST_TEMPLATES, device=dates.device).long()]
        templates = observed[:, dates].movedim(1, 3)
        templates = templates.where(templates.isfinite(), templates.nanmedian(3, keepdim=True).values)
        # Dry days tie. Left so, the same member would get the most rain at every lead.
        ties = torch.rand(templates.shape[1:], generator=torch.Generator().manual_seed(0)).to(templates)
        self.templates, self.days = templates + 1e-3 * ties, valid_days[dates][:, [0, -1]]

    def forward(
        self,
        values: Float[Tensor, "basin issue lead variable member"],
        valid_days: Float[Tensor, "issue lead"],
        basin: Int[Tensor, " basin"],
    ) -> Float[Tensor, "basin issue lead variable member"]:
        first, last = self.days.unbind(1)
        apart = valid_days[:, :1] - first
        distance = ((apart + YEAR / 2) % YEAR - YEAR / 2).abs() + YEAR * (apart.abs() <= last - first)
        members = torch.arange(values.shape[-1], device=values.device)
        dates = distance.argsort(dim=1, stable=True)[:, members % len(first)]
        return reorder(values, self.templates[basin, : values.shape[2]][..., dates].movedim(3, 1))
