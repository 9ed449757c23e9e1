"""A picture that only a widget shows."""

from typing import Any

from workbench.views.blocks import Block, Text


class Drawing(Block):
    """It writes its own SVG, in which an element's `data-tip` is said under the pointer."""

    @property
    def caption(self) -> str:
        raise NotImplementedError

    def html(self) -> str:
        raise NotImplementedError

    def outputs(self) -> list[Any]:
        return Text(self.caption).outputs()
