"""One self-contained page of sections, each with text, tables and figures."""

import base64
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd
from matplotlib.axes import Axes

from bayesfrag.errors import Note
from bayesfrag.output.figures.style import new_axes, render
from bayesfrag.output.report.wording import as_text
from bayesfrag.progress import if_slow


@dataclass
class Section:
    """Blocks are ("text", str), ("table", DataFrame) or ("figures", list of (name, axes))."""

    title: str
    blocks: list[tuple[str, Any]] = field(default_factory=list)

    def text(self, words: str) -> None:
        self.blocks.append(("text", words))

    def table(self, table: pd.DataFrame) -> None:
        if len(table):
            self.blocks.append(("table", as_text(table)))

    def figure(self, draw: Callable[..., Axes], *arguments: Any, **options: Any) -> None:
        if not self.blocks or self.blocks[-1][0] != "figures":
            self.blocks.append(("figures", []))
        self.blocks[-1][1].append(
            (draw.__name__.removeprefix("plot_"), draw(*arguments, **options, ax=new_axes()))
        )


def figures_of(sections: Sequence[Section]) -> list[tuple[str, Axes]]:
    blocks = (block for section in sections for kind, block in section.blocks if kind == "figures")
    return [figure for block in blocks for figure in block]


def page(template: str, title: str, sections: Sequence[Section], notes: Sequence[str], **more: Any) -> str:
    """The warnings among `notes` open the first section, and the others close it."""
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    drawn, images = figures_of(sections), {}
    with if_slow("Drawing the page", len(drawn), "figures") as advance:
        for _, ax in drawn:
            images[ax] = "data:image/svg+xml;base64," + base64.b64encode(render(ax, "svg")).decode()
            advance(1)
    environment.filters["data_url"] = images.get
    return environment.get_template(template).render(
        title=title,
        sections=[section for section in sections if section.blocks],
        warnings=[entry.words for entry in map(Note, notes) if entry.warning],
        notes=[entry.words for entry in map(Note, notes) if not entry.warning],
        **more,
    )
