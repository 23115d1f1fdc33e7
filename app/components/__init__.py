"""The parts that pages are built from: cards, plots, widgets and the place to drop files."""
