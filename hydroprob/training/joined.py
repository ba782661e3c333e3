"""This module lets Lightning use a group of processes that already exists."""

import os

from lightning.fabric.plugins import ClusterEnvironment

from hydroprob import ranks


class JoinedGroup(ClusterEnvironment):
    """Each process has one device and counts as a machine of its own, however it was started."""

    @property
    def creates_processes_externally(self) -> bool:
        return True

    @property
    def main_address(self) -> str:
        return os.environ["MASTER_ADDR"]

    @property
    def main_port(self) -> int:
        return int(os.environ["MASTER_PORT"])

    @staticmethod
    def detect() -> bool:
        return ranks.count() > 1

    def world_size(self) -> int:
        return ranks.count()

    def set_world_size(self, size: int) -> None:
        pass

    def global_rank(self) -> int:
        return ranks.own()

    def set_global_rank(self, rank: int) -> None:
        pass

    def local_rank(self) -> int:
        return 0

    def node_rank(self) -> int:
        return ranks.own()
