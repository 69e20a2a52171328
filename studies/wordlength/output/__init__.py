"""A study's findings as tables, JSON, plots and a page."""
