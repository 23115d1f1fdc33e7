"""Models of a dataset: fitting, prediction, skill, the comparison of methods and saved models."""
