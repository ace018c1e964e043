"""One HTML page on a campaign, which loads nothing from anywhere."""

from ._page import page

__all__ = ["page"]
