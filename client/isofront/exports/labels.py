"""How each metric is named and rounded for people, wherever it is shown."""

from dataclasses import dataclass

#: Okabe and Ito's colours, which stay distinct under every common colour blindness.
COLOURS = ("#d55e00", "#0072b2", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
_METRICS = {
    "coverage": ("Coverage", "", 3),
    "selectivity": ("Selectivity", "", 3),
    "gradient_index": ("Gradient index", "", 2),
    "paddick": ("Paddick index", "", 3),
    "beam_on_min": ("Beam-on time", "min", 1),
    "v12_cc": ("V12", "cc", 2),
    "max_gy": ("Max", "Gy", 2),
    "mean_gy": ("Mean", "Gy", 2),
}


@dataclass(frozen=True)
class Label:
    name: str
    unit: str
    decimals: int

    def __str__(self) -> str:
        return f"{self.name} ({self.unit})" if self.unit else self.name

    def format(self, value: float | None) -> str:
        return "–" if value is None else f"{value:.{self.decimals}f}"


def label(column: str) -> Label:
    """For a name from `Metrics.columns`."""
    metric, _, structure = column.partition(":")
    name, unit, decimals = _METRICS[metric]
    return Label(f"{structure} {name.lower()}" if structure else name, unit, decimals)
