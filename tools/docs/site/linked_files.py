"""Give each file or folder that the manual links to, such as an example's script, a page in the site."""

from pathlib import Path

ROOT = Path(__file__).parents[3]
DOCS = ROOT / "docs"

# The kinds of file that are shown as text, by suffix or by name, with the language in which each is highlighted.
_LANGUAGES = {
    ".c": "c",
    ".cir": "text",
    ".csv": "text",
    ".py": "python",
    ".service": "ini",
    ".sh": "bash",
    ".toml": "toml",
    ".txt": "text",
    ".yaml": "yaml",
    ".yml": "yaml",
    "Dockerfile": "docker",
    "Makefile": "make",
}
# Running an example or a deployment leaves these folders, which are no part of the repository.
_LEFT_BY_USE = ("__pycache__", "runs", "tls")
# Such a page is in neither the sidebar nor the search.
_FRONT_MATTER = "---\norphan: true\nnosearch: true\n---\n\n"
# Longer than any fence within a file.
_FENCE = "`" * 6


def place_of(path: Path) -> Path:
    """Find where a file or folder goes among the site's sources. A page has the suffix ".md"."""
    if path.is_dir() and (path / "index.md").exists():
        return place_of(path / "index.md")
    if path.is_file() and path.is_relative_to(DOCS) and not _language(path):
        return path.relative_to(DOCS)
    place = "files" / path.relative_to(ROOT)
    if path.is_dir():
        return place / "index.md"
    return place.with_name(f"{place.name}.md") if _language(path) else place


def page_of(path: Path) -> str:
    """Return the Markdown that shows a file or a folder."""
    if path.suffix == ".md":
        return path.read_text() if path.is_relative_to(DOCS) else _FRONT_MATTER + path.read_text()
    if path.is_dir():
        body = "".join(f"- [`{entry.name}`]({entry.name})\n" for entry in sorted(path.iterdir()) if _is_listed(entry))
    else:
        body = f"{_FENCE}{_language(path)}\n{path.read_text().rstrip()}\n{_FENCE}\n"
    return f"{_FRONT_MATTER}# `{path.relative_to(ROOT)}`\n\n{body}"


def _language(path: Path) -> str | None:
    return _LANGUAGES.get(path.suffix or path.name)


def _is_listed(entry: Path) -> bool:
    if entry.name.startswith(".") or entry.name in _LEFT_BY_USE:
        return False
    return entry.is_dir() or entry.suffix == ".md" or _language(entry) is not None
