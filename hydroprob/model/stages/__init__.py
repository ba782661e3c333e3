"""This package holds the stages of the chain, one in each file. `model/chain.py` lists them in order."""
