"""Build the site into a folder: `python -m tools.docs.site build/site`. Any warning fails the build."""

import argparse
import shutil
import sys
import tempfile
from pathlib import Path

from sphinx.cmd.build import build_main

from tools.docs.site.linked_files import DOCS
from tools.docs.site.sources import write_sources


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m tools.docs.site", description="Build the manual as a site.")
    parser.add_argument("folder", type=Path, help="where to write the site; an earlier site there is replaced")
    site = parser.parse_args().folder
    if (site / ".buildinfo").exists():  # Sphinx leaves this mark, and would keep pages that have been deleted
        shutil.rmtree(site)
    with tempfile.TemporaryDirectory() as scratch:
        sources = Path(scratch, "docs")
        write_sources(sources)
        folders = ["--conf-dir", DOCS, "--doctree-dir", Path(scratch, "doctrees"), sources, site]
        status = build_main(["--fail-on-warning", "--quiet", *map(str, folders)])
    if status == 0:
        print(f"Open {site / 'index.html'} in a browser.")
    return status


sys.exit(main())
