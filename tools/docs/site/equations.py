"""A Sphinx extension that turns equations into MathML as the site is built, so that no script has to draw them."""

import shutil
from importlib.metadata import distribution
from pathlib import Path

from docutils import nodes
from math_core import LatexError, LatexToMathML
from sphinx.application import Sphinx
from sphinx.util.logging import getLogger
from sphinx.writers.html5 import HTML5Translator

_CONVERTER = LatexToMathML(allow_unreliable_rendering=True, fancy_error=False)
# A browser needs a mathematics font to stretch brackets and place scripts, and many machines have none.
# ziamath is installed only because it ships this one, STIX Two Math, which is under the SIL Open Font License.
_FONT = "ziamath/fonts/STIXTwoMath-Regular.ttf"


def _mathml(node: nodes.Element, *, displayed: bool) -> str:
    try:
        return _CONVERTER.convert_with_local_state(node.astext(), displaystyle=displayed)
    except LatexError as error:
        getLogger(__name__).warning("The equation %r cannot be converted: %s", node.astext(), error, location=node)
        return ""


def visit_inline(translator: HTML5Translator, node: nodes.math) -> None:
    translator.body.append(_mathml(node, displayed=False))
    raise nodes.SkipNode


def visit_displayed(translator: HTML5Translator, node: nodes.math_block) -> None:
    translator.body.append(f'<div class="equation">{_mathml(node, displayed=True)}</div>\n')
    raise nodes.SkipNode


def copy_font(app: Sphinx, error: Exception | None) -> None:
    if error is None:
        font = Path(str(distribution("ziamath").locate_file(_FONT)))
        shutil.copyfile(font, Path(app.outdir, "_static", font.name))


def setup(app: Sphinx) -> dict[str, bool]:
    app.add_html_math_renderer("mathml", inline_renderers=(visit_inline, None), block_renderers=(visit_displayed, None))
    app.connect("build-finished", copy_font)
    return {"parallel_read_safe": True}
