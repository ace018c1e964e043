from ._executor import DaskExecutor  # TRANSITION: this whole file

__all__ = ["DaskExecutor"]
