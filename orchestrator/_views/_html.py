"""HTML from Jinja2 templates, which escape every value, so that users' text is never read as markup."""

from functools import cache
from typing import TYPE_CHECKING

from .._errors import printable
from ._status import Status
from ._text import simulator_rows, status_lines

if TYPE_CHECKING:
    from jinja2 import Environment


def render(package: str, template: str, **values: object) -> str:
    """Fill in a template from the `templates` folder of `package`. It may import those of this package too."""
    return _environment(package).get_template(template).render(values)


def status_html(status: Status) -> str:
    """Write a campaign's status for a notebook."""
    return render(__package__, "status.html", lines=status_lines(status), simulators=simulator_rows(status))


@cache
def _environment(package: str) -> "Environment":
    import jinja2  # Imported here, since `linkgasp status` makes no HTML and must start quickly.

    environment = jinja2.Environment(
        loader=jinja2.ChoiceLoader([jinja2.PackageLoader(package), jinja2.PackageLoader(__package__)]),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["printable"] = printable
    return environment
