"""The sizes that problems are tried at. The two halves hold different draws of the same kinds."""

from dataclasses import dataclass

from testbed.instances import Instance

HALVES = ("tuning", "reporting")


@dataclass(frozen=True)
class Cell:
    """`runs` problems of one size, each solved once. `width` is the points under way at a time."""

    group: str
    dimensions: int
    budget: int
    width: int
    runs: int

    @property
    def name(self) -> str:
        return f"{self.dimensions}/{self.budget}/{self.width}" + "t" * (self.group == "twists")

    def instance(self, half: str, number: int) -> Instance:
        """The width plays no part, so that widths are compared on the same problems."""
        twisted = self.group == "twists"
        key = (HALVES.index(half), self.dimensions, self.budget, twisted)
        # Cells of fewer than 72 runs begin at different pairs of family and noise.
        return Instance(key, number + 36 * (self.dimensions % 2), self.dimensions, twisted)


WIDE = Cell("wide", 5, 256, 32, 36)
CELLS = {
    cell.name: cell
    for cell in (
        Cell("few", 1, 30, 1, 72),
        Cell("few", 2, 40, 1, 72),
        Cell("few", 2, 40, 6, 72),
        Cell("few", 2, 100, 6, 36),
        Cell("few", 5, 100, 1, 36),
        Cell("few", 5, 100, 6, 36),
        Cell("few", 5, 250, 6, 18),
        Cell("few", 10, 200, 1, 18),
        Cell("few", 10, 500, 6, 9),
        Cell("few", 20, 400, 6, 9),
        WIDE,
        Cell("twists", 3, 100, 6, 36),
        Cell("large", 1, 400, 6, 9),
        Cell("large", 2, 800, 1, 9),
        Cell("large", 5, 2000, 6, 9),
    )
}
