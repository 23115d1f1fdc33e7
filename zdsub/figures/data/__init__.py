"""The Data page's figures and tables."""
