"""The pages of the manual that are written from the code, and then committed."""

from pathlib import Path

from tools.docs import api, commands, keys

ROOT = Path(__file__).parents[2]
COMMAND = "python -m tools.docs"
# The function that gives each page's text.
PAGES = {
    ROOT / "docs/reference/api.md": api.render,
    ROOT / "docs/reference/campaign-file.md": keys.render,
    ROOT / "docs/reference/commands.md": commands.render,
}
