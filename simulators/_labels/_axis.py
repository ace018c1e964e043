"""A pickle from release 0.3 looks for `GridAxis` in this module."""

from _linkgasp_common.labels import GridAxis

__all__ = ["GridAxis"]
