"""The additive form, our extension: one penalised model of curves for all seasons and periods."""
