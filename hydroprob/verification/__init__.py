"""This package verifies forecasts from any source against observations and reference forecasts."""

from hydroprob.verification.result import Verification, merge
from hydroprob.verification.run import verify
from hydroprob.verification.terminal import summary

__all__ = ["Verification", "merge", "summary", "verify"]
