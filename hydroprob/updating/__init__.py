"""State updating corrects HBV's state at each issue time with the flow observed up to then."""

from hydroprob.updating.base import Updater

__all__ = ["Updater"]
