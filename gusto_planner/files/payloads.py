"""A payload that is given as text, as a node's parameter is."""

from __future__ import annotations

from gusto_planner.files.bodies import as_spheres
from gusto_planner.files.fields import Field
from gusto_planner.files.syntax import parse_text
from gusto_planner.models.payload import Payload


def read_payload(source: str, text: str, dimension: int) -> Payload | None:
    """The `Payload` whose keys some YAML gives, or None for no text. Errors name `source`."""
    if not text.strip():
        return None
    field = Field(parse_text(source, text), file=source)
    entries = field.record(("mass", "position"), ("radius", "body", "inertia"))
    values = {key: entries[key].number() for key in ("mass", "radius") if key in entries}
    spheres = as_spheres(entries["body"], dimension).items() if "body" in entries else []
    balls = [item.record(("center", "radius")) for item in spheres]
    inertia = entries.get("inertia")
    return field.build(
        Payload,
        position=entries["position"].vector(dimension),
        body=[(ball["center"].vector(dimension), ball["radius"].number()) for ball in balls],
        inertia=inertia and (inertia.matrix(3) if dimension == 3 else inertia.number()),
        **values,
    )
