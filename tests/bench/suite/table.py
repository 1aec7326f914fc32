"""Figures by row and server."""

import statistics


class Table:
    """A cell that is given several samples shows their median."""

    def __init__(self) -> None:
        self.samples: dict[str, dict[str, list[float]]] = {}

    def add(self, row: str, column: str, sample: float) -> None:
        self.samples.setdefault(row, {}).setdefault(column, []).append(sample)

    def figures(self) -> dict[str, dict[str, float]]:
        return {
            row: {column: statistics.median(samples) for column, samples in cells.items()}
            for row, cells in self.samples.items()
        }

    def markdown(self, decimals: int) -> str:
        figures = self.figures()
        columns = list(dict.fromkeys(column for cells in figures.values() for column in cells))
        grid = [["", *columns]] + [
            [row, *(f"{cells[c]:,.{decimals}f}" if c in cells else "" for c in columns)]
            for row, cells in figures.items()
        ]
        first, *rest = (max(3, *map(len, texts)) for texts in zip(*grid))
        grid.insert(1, ["-" * first, *(":".rjust(width, "-") for width in rest)])
        lines = ([row.ljust(first), *map(str.rjust, texts, rest)] for row, *texts in grid)
        return "\n".join(f"| {' | '.join(line)} |" for line in lines)
