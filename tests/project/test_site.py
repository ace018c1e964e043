"""Build the manual as a site, and read it as a browser does."""

import os
import re
import subprocess
import sys
from html.parser import HTMLParser
from pathlib import Path
from urllib.parse import unquote, urlencode, urlsplit

import browser
import pytest

from tools.docs import api, generated
from tools.docs.site.api_links import public_name
from tools.public_names import public_objects

ROOT = Path(__file__).parents[2]
# Whether the article sticks out of the window, after any new content has been put in its place.
OVERFLOWS = """(content) => {
    const article = document.querySelector("article");
    if (content) article.innerHTML = content;
    return article.getBoundingClientRect().left + article.scrollWidth > document.documentElement.clientWidth;
}"""


def on_the_site(test):
    """One process builds the site, once, for all the tests that read it."""
    return pytest.mark.slow(pytest.mark.takes(60)(pytest.mark.xdist_group("site")(test)))


class Page(HTMLParser):
    """A built page's anchors, its links, and the resources that a browser would load for it."""

    def __init__(self, path):
        super().__init__()
        self.text = path.read_text()
        self.anchors = set()
        self.links = set()
        self.resources = set()
        self.feed(self.text)

    def handle_starttag(self, tag, attributes):
        for name, value in attributes:
            if name == "id":
                self.anchors.add(value)
            elif name in ("href", "src", "srcset", "action", "data"):
                (self.links if tag == "a" else self.resources).add(value)

    @property
    def article(self):
        return re.search(r"<article[^>]*>(.*)</article>", self.text, re.DOTALL)[1]


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    done = subprocess.run([sys.executable, "-m", "tools.docs.site", folder], cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0 and not done.stderr, done.stderr
    return folder


@pytest.fixture(scope="module")
def pages(site):
    return {path: Page(path) for path in site.rglob("*.html")}


@pytest.mark.parametrize("page", generated.PAGES, ids=lambda page: page.name)
def test_a_generated_page_is_current(page):
    assert page.read_text() == generated.PAGES[page](), f"{page.name} is stale. Run `{generated.COMMAND}` in .venv."


@pytest.mark.parametrize(
    ("code", "name"),
    [
        ("optimise", "optimise"),
        ("linkgasp.Campaign.run", "Campaign.run"),
        ("campaign.run(budget=30)", "Campaign.run"),
        ("plots.exceedance", "plots.exceedance"),
        ("Proposal.inputs", "Proposal"),
        ('load("satellite")', "load"),
        ("load", None),
        ("campaign.toml", None),
        ("linkgasp validate", None),
    ],
)
def test_only_a_public_name_is_linked_to_the_api(code, name):
    assert public_name(code) == name


@on_the_site
def test_every_link_and_anchor_leads_somewhere_in_the_site(site, pages):
    broken = []
    for path, page in pages.items():
        for link in page.links | page.resources:
            parts = urlsplit(link)
            if parts.scheme:
                continue
            target = Path(os.path.normpath(path.parent / unquote(parts.path))) if parts.path else path
            is_there = target.is_file() and target.is_relative_to(site)
            if not is_there or (parts.fragment and unquote(parts.fragment) not in pages[target].anchors):
                broken.append(f"{path.relative_to(site)}: {link}")
    assert not broken


@on_the_site
def test_no_page_style_or_script_loads_anything_from_outside(site, pages):
    assert not [each for page in pages.values() for each in page.resources if urlsplit(each).netloc]
    # A URL in a comment, or one that names an XML namespace, loads nothing.
    loading = re.compile(r"""(?:url\(|@import|\bimport\(?|\bfrom|\bfetch\(|\bsrc\s*=)\s*["'`]?(?:https?:)?//\w""")
    for path in [*site.rglob("*.css"), *site.rglob("*.js")]:
        assert not loading.search(re.sub(r"/\*.*?\*/", "", path.read_text(), flags=re.DOTALL)), path


@on_the_site
def test_every_public_name_has_an_entry_that_names_nothing_private(site, pages):
    entries = [page for path, page in pages.items() if path.parent == site / "reference/api"]
    names = {*api.NAMES, *(name for name, _ in public_objects())} - {"linkgasp", "plots"}
    assert {f"linkgasp.{name}" for name in names} <= {anchor for page in entries for anchor in page.anchors}
    for page in entries:
        words = re.sub(r"<[^>]+>", "", page.article)
        assert not re.findall(r"(?:emulation|orchestrator|simulators)\._\w+| at 0x", words)
    assert 'href="api/linkgasp.load.html#linkgasp.load"' in pages[site / "reference/api.html"].article


@on_the_site
def test_every_page_fits_a_phone(site, pages):
    # Loading every page would take a minute. They all have the same frame, so each one's article is put into one frame.
    articles = {str(path.relative_to(site)): re.sub(r"<img[^>]*>", "", page.article) for path, page in pages.items()}
    articles["too wide"] = '<p style="width: 400px">The check must notice this.</p>'
    with browser.within(site) as tab:
        tab.set_viewport_size(browser.PHONE)
        tab.goto((site / "method/linking.html").as_uri())
        tab.evaluate("document.fonts.ready.then(() => null)")
        assert [name for name, article in articles.items() if tab.evaluate(OVERFLOWS, article)] == ["too wide"]


@on_the_site
def test_a_page_of_each_kind_loads_from_the_site_alone(site):
    kinds = ("index", "guides/plots", "reference/api/linkgasp.Campaign", "files/examples/satellite.py")
    with browser.within(site) as tab:
        tab.set_viewport_size(browser.PHONE)
        for name in kinds:
            tab.goto((site / f"{name}.html").as_uri())
            assert not tab.evaluate(OVERFLOWS), name


@on_the_site
def test_equations_are_drawn_in_the_font_that_the_site_carries(site):
    with browser.within(site) as tab:
        tab.goto((site / "method/linking.html").as_uri())
        assert tab.locator(".equation math").count()
        assert tab.evaluate("document.fonts.ready.then((fonts) => [...fonts].map((font) => font.status))") == ["loaded"]
        assert "$" not in tab.locator("article").inner_text()


@on_the_site
def test_the_search_knows_the_fields_words(site):
    wanted = {
        "surrogate": "reference/glossary",
        "length scale": "guides/kernels",
        "acquisition function": "guides/custom-rules",
        "heteroscedastic": "guides/noise",
        "Bayesian optimization": "guides/optimise",
        "sensitivity analysis": "guides/uncertainty",
        "MCMC": "guides/calibrate",
        "PCA": "guides/fields",
        "walltime": "guides/batch-queues",
        "checkpoint": "guides/budgets",
        "add_runs": "reference/api/linkgasp.Campaign",
    }
    with browser.within(site) as tab:
        for words, page in wanted.items():
            tab.goto(f"{(site / 'search.html').as_uri()}?{urlencode({'q': words})}")
            tab.wait_for_selector(".search-summary:not(:empty)")
            links = tab.locator("ul.search a").evaluate_all("(links) => links.map((a) => a.getAttribute('href'))")
            assert page in [link.split(".html")[0] for link in links[:5]], words
