"""The pieces of HTML in the side panel. All text from outside is escaped."""

from collections.abc import Iterable, Mapping
from html import escape

from sparse_pose_ros.body.uncertainty_shapes import COLOUR_ANGLES, COLOURS
from sparse_pose_ros.scene.state import LEVEL_COLOURS
from sparse_pose_ros.sensing.health import Health


def _block(content: str, style: str = "") -> str:
    return f'<div style="margin:0.3em 0.75em 0.6em;font-size:0.8em;line-height:1.5;{style}">{content}</div>'


def _dot(colour: Iterable[float]) -> str:
    return f'<span style="color:rgb{rgb(colour)}">●</span>'


def banner(text: str, *, urgent: bool = False) -> str:
    """A line of status; if `urgent`, large enough to read from a few steps away."""
    style = (
        "font-size:1.3em;line-height:1.25;font-weight:600;padding:0.5em;border-radius:4px;background:#ffe9a8"
    )
    return _block(escape(text).replace("\n", "<br>"), style if urgent else "")


def health_table(rows: Mapping[str, Health]) -> str:
    """A coloured dot, the name and the message of each."""
    return _block(
        "".join(
            f"<div>{_dot(LEVEL_COLOURS[health.level])} <b>{escape(name)}</b> {escape(health.message)}</div>"
            for name, health in rows.items()
        )
    )


def legend() -> str:
    """What the cones and their colours mean."""
    keys = (f"{_dot(colour)} ±{angle}°" for colour, angle in zip(COLOURS, COLOUR_ANGLES, strict=True))
    return _block("90 % cones: " + " ".join(keys))


def rgb(colour: Iterable[float]) -> tuple[int, ...]:
    """From 0 to 255, as CSS and viser's updates take a colour."""
    return tuple(int(255 * value) for value in colour)
