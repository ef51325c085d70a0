"""A table of bars, as SVG."""

from html import escape
from typing import NamedTuple

LABEL_WIDTH, COLUMN_WIDTH, LONGEST_BAR, LINE = 160, 175, 115, 22


class Row(NamedTuple):
    label: str
    figures: list[int]


def plot(titles: list[str], groups: dict[str, list[Row]], ours: str) -> str:
    """All the bars of a column have one scale. The rows with the label `ours` are in colour."""
    def text(x: float, y: float, words: object, weight: str = "normal") -> str:
        return f'<text x="{x:.0f}" y="{y}" font-weight="{weight}">{escape(str(words))}</text>'

    columns = [LABEL_WIDTH + COLUMN_WIDTH * at for at in range(len(titles))]
    largest = [max(column) or 1 for column in zip(*(row.figures for rows in groups.values() for row in rows))]
    y = LINE
    parts = [text(x, y, title, "bold") for x, title in zip(columns, titles)]
    for heading, rows in groups.items():
        y += LINE + 6
        parts.append(text(10, y, heading, "bold"))
        for label, figures in rows:
            y += LINE
            parts.append(text(10, y, label))
            for x, figure, most in zip(columns, figures, largest):
                length, colour = LONGEST_BAR * figure / most, "#0969da" if label == ours else "#9aa4ae"
                parts.append(f'<rect x="{x}" y="{y - 12}" width="{length:.1f}" height="15" fill="{colour}"/>')
                parts.append(text(x + length + 5, y, f"{figure:,}"))
    size = f'width="{columns[-1] + COLUMN_WIDTH + 25}" height="{y + LINE // 2 + 4}"'
    head = f'<svg xmlns="http://www.w3.org/2000/svg" {size} font-family="sans-serif" font-size="13" fill="#1f2328">'
    return "\n".join([head, f'<rect {size} fill="white"/>', *parts, "</svg>\n"])
