"""The Model page's figures and tables."""
