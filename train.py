"""The same as `hydroprob train`."""

from hydroprob.cli import main

if __name__ == "__main__":
    main("train")
