"""What a page's program and its diagram share."""

from __future__ import annotations

import html

from .flows import visible
from .render import KernelSummary


def escaped(text: str) -> str:
    """In ASCII, so that it survives any encoding."""
    return html.escape(visible(text)).encode("ascii", "xmlcharrefreplace").decode()


def hue(kernel: KernelSummary) -> int:
    """Steps of the golden angle keep neighbours apart."""
    return (75 + 137 * kernel._number) % 360
