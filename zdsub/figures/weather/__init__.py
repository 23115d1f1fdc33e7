"""The Weather page's figures and tables."""
