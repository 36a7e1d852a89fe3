"""How the numbers along an axis are written."""

from typing import Any

from matplotlib import ticker


class WholeTicks(ticker.ScalarFormatter):
    """Ticks that each carry their power of ten, which would otherwise overprint a title."""

    def __init__(self) -> None:
        # Years should read 2020, not 20 + 2e3.
        super().__init__(useOffset=False, useMathText=False)
        self.set_powerlimits((-5, 6))

    def __call__(self, x: float, pos: int | None = None) -> str:
        digits, power = super().__call__(x, pos), super().get_offset().removeprefix("1")
        return digits if not power else digits + power if digits.strip("0.") else "0"

    def get_offset(self) -> str:
        return ""


def whole_numbers(axis: Any) -> None:
    """Keep a linear axis from marking the year 2007.5."""
    if isinstance(locator := axis.get_major_locator(), ticker.MaxNLocator):
        locator.set_params(integer=True)


def plain_logarithms(axis: Any) -> None:
    """Label a logarithmic axis 0.1, 1, 10, with more ticks where it spans little."""
    low, high = sorted(axis.get_view_interval())
    if high / low < 4:
        axis.set_major_locator(ticker.MaxNLocator(6))
    else:
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if high / low < 300 else (1,)))
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    axis.set_minor_formatter(ticker.NullFormatter())
