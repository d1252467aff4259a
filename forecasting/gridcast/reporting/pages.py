"""Self-contained HTML pages. Each package keeps its own templates, which extend `page.html`."""

from __future__ import annotations

from typing import Any

import numpy as np
from jinja2 import ChoiceLoader, Environment, PackageLoader, StrictUndefined

from gridcast_schemas.settings import StreamSettings


def render(package: str, template: str, **values: Any) -> str:
    """Fills a Jinja template from that package's `templates` folder. Values are escaped unless they are `Markup`."""
    loader = ChoiceLoader([PackageLoader(package), PackageLoader("gridcast.reporting")])
    environment = Environment(loader=loader, autoescape=True, undefined=StrictUndefined)
    environment.filters |= {"percent": "{:.1%}".format, "figure": _figure, "signed": _signed, "chance": _chance}
    environment.filters |= {"unit_label": unit_label, "sentence": _sentence}
    return environment.get_template(template).render(**values)


def unit_label(settings: StreamSettings) -> str:
    """What a stream measures, with its unit: `Load in kW`, or `Price per MWh`."""
    kind = "PV output" if settings.kind == "pv" else "Wind power" if settings.kind == "wind" else settings.kind.title()
    unit = settings.published_unit
    return f"{kind} {unit}".strip() if not unit or unit.startswith("per ") else f"{kind} in {unit}"


def _sentence(clause: str) -> str:
    return f"{clause[:1].upper()}{clause[1:].removesuffix('.')}."


def _signed(share: float | None) -> str:
    return "" if share is None else f"{round(share, 3) + 0.0:+.1%}"


def _chance(share: float) -> str:
    """A rare event keeps two digits."""
    return (
        f"{share:.1%}"
        if share >= 0.01
        else f"{np.format_float_positional(100 * share, 2, fractional=False, trim='-')}%"
    )


def _figure(number: float | None) -> str:
    if number is None:
        return ""
    return f"{number:,.0f}" if abs(number) >= 1000 else f"{number:.4g}"
