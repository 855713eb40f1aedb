"""A plan as its readers see it: the summary, plots, reports, CSV files and the explorer."""
