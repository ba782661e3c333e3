"""The same as `hydroprob evaluate`."""

from hydroprob.cli import main

if __name__ == "__main__":
    main("evaluate")
