"""The Clustering page's figures and tables."""
