from tests.cli.helpers import command, folder, sampler

__all__ = ["command", "folder", "sampler"]
