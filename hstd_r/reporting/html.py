"""Self-contained HTML: templates that escape what they are given, and figures as images."""

import base64
import io
import warnings
from typing import TYPE_CHECKING, Any

import jinja2
from markupsafe import Markup

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Text stays text, so that the reader's own fonts draw it; the salt makes the file repeatable.
_SVG = {"svg.fonttype": "none", "svg.hashsalt": "hstd_r", "svg.image_inline": True}
_IMAGE = Markup('<img class="plot" alt="{}" src="data:image/svg+xml;base64,{}">')


def render(package: str, template: str, **context: Any) -> str:
    """Fill a template of a package's ``templates`` folder, which may extend "page.html".

    All that it is given is escaped, except in a template of R code, named ``*.R.jinja``.
    """
    packages = (package, "hstd_r.reporting")
    environment = jinja2.Environment(
        loader=jinja2.ChoiceLoader([jinja2.PackageLoader(name) for name in packages]),
        autoescape=jinja2.select_autoescape(disabled_extensions=("R.jinja",), default=True),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    return environment.get_template(template).render(context)


def embedded(figure: "Figure") -> Markup:
    """Return a figure as an SVG inside an ``<img>``. The figure's label is the alternative text."""
    import matplotlib

    drawing = io.BytesIO()
    with matplotlib.rc_context(_SVG), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not")
        figure.savefig(drawing, format="svg", dpi=200, metadata={"Date": None, "Creator": None})
    return _IMAGE.format(figure.get_label(), base64.b64encode(drawing.getvalue()).decode())
