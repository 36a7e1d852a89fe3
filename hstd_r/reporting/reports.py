"""The methods by which a fitted model shows itself."""


class Reports:
    """Printing, plots, the HTML report and the export to R, for any fitted model."""
