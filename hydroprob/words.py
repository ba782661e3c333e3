"""This module formats counts for the sentences of messages and pages."""


def counted(count: float, noun: str) -> str:
    """As in "1 basin" and "2,000 basins"."""
    return f"{count:,.0f} {noun}{'' if count == 1 else 's'}"
