"""This module limits the size of inputs. Each limit is well above real use, and is checked before allocating."""

from hydroprob.errors import InputError

LIMITS = {
    "bytes of text": 500_000_000,
    "bytes unpacked": 500_000_000,
    "files unpacked": 50_000,
    "cells": 100_000_000,
    "columns": 20_000,
    "cells that only fill up short rows": 5_000_000,
    "vertices": 5_000_000,
    "edges that cross": 1000,
    "basins": 50_000,
    "time steps": 10_000_000,
    "members": 10_000,
    "leads": 10_000,
    "leads to train": 1000,  # the wavelets over the leads cost their square
    "values in memory": 1_000_000_000,
}


def check(what: str, count: int, source: object, remedy: str = "split the file") -> None:
    """Raise an `InputError` if `count` exceeds the limit named `what`."""
    if count > LIMITS[what]:
        raise InputError(f"{source}: {count:,} {what} are more than the limit of {LIMITS[what]:,}; {remedy}")
