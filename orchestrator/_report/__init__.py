"""One HTML page on a campaign, which loads nothing from anywhere.

The modules work out plain values, and the Jinja2 templates in `templates/` hold all the markup.
"""

from ._page import page

__all__ = ["page"]
