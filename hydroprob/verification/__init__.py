"""Verification of anyone's forecasts: pairing, subsets, references and confidence intervals."""

from hydroprob.verification.result import Verification, merge
from hydroprob.verification.run import verify
from hydroprob.verification.terminal import summary

__all__ = ["Verification", "merge", "summary", "verify"]
