"""The Strikes page's figures and tables."""
