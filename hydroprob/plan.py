"""The plan of a run records which features are on, off or refused, and why. It is fixed before anything is fitted."""

from dataclasses import asdict, dataclass, field
from typing import Literal, Self

from hydroprob.errors import InputError


@dataclass(frozen=True)
class Decision:
    """Whether one feature is used. The `reason` completes the sentence "It is on, because ..."."""

    feature: str
    status: Literal["on", "off", "refused"]
    reason: str


class RefusedError(InputError):
    """The plan has refused a combination of features. `plan` holds the decisions up to and including the refusal."""

    plan: "Plan"


@dataclass
class Plan:
    """The decisions of one run, in the order in which they were made."""

    decisions: list[Decision] = field(default_factory=list)

    def switch_on(self, feature: str, reason: str) -> None:
        """Record that the feature is used."""
        self.decisions.append(Decision(feature, "on", reason))

    def switch_off(self, feature: str, reason: str) -> None:
        """Record that the run goes on without the feature."""
        self.decisions.append(Decision(feature, "off", reason))

    def refuse(self, feature: str, message: str) -> RefusedError:
        """Record that the run cannot go on, and return the error to raise. `message` gives cause and remedy."""
        self.decisions.append(Decision(feature, "refused", message))
        error = RefusedError(message)
        error.plan = self
        return error

    def is_on(self, feature: str) -> bool:
        """Whether the feature is used."""
        return any(each.feature == feature and each.status == "on" for each in self.decisions)

    def lines(self) -> list[str]:
        """One line for each decision, in aligned columns."""
        width = max((len(each.feature) for each in self.decisions), default=0)
        return [f"{each.feature:<{width}}  {each.status:<3}  {each.reason}" for each in self.decisions]

    def as_plain_values(self) -> list[dict[str, str]]:
        """The decisions as a checkpoint stores them."""
        return [asdict(each) for each in self.decisions]

    @classmethod
    def from_plain_values(cls, stored: list[dict]) -> Self:
        """The reverse of `as_plain_values`."""
        return cls([Decision(**each) for each in stored])
