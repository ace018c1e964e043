"""Sphinx's settings for the site. Build it with `make docs`, which prepares the pages first: see tools/docs/site."""

import tomllib
from pathlib import Path

_ROOT = Path(__file__).parents[1]

project = "linkgasp"
release = tomllib.loads((_ROOT / "pyproject.toml").read_text())["project"]["version"]
language = "en"

extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx_copybutton",
    "tools.docs.site.api_links",
    "tools.docs.site.docstrings",
    "tools.docs.site.equations",
    "tools.docs.site.search",
]

myst_enable_extensions = ["dollarmath"]
myst_dmath_allow_space = False
myst_heading_anchors = 4
smartquotes = False  # It would turn the hyphens of a flag into a dash.

autodoc_typehints = "none"  # The extension `docstrings` shows them beside the parameters.
add_module_names = False
default_role = "literal"
napoleon_attr_annotations = False
napoleon_custom_sections = [("Attributes", "params_style")]
napoleon_google_docstring = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"linkgasp {release}"
html_static_path = [str(_ROOT / "tools/docs/site/static")]
html_css_files = ["site.css"]
html_math_renderer = "mathml"
html_search_scorer = str(_ROOT / "tools/docs/site/search.js")
html_copy_source = False
html_domain_indices = False
html_show_copyright = False
html_use_index = False

copybutton_exclude = ".linenos, .gp, .go"  # an example's prompts and output
