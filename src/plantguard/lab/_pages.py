"""Self-contained pages, in which users' text stays text."""

from typing import Any

import jinja2


def render(template: str, **values: Any) -> bytes:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("plantguard.lab"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    return templates.get_template(template).render(**values).encode(errors="replace")
