"""Progress, plots and the HTML page."""
