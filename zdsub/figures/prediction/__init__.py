"""The Prediction page's figures and tables."""
