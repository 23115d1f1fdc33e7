"""The Methods page's figures and tables."""
