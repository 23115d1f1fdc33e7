"""The report's figures and tables as objects, for a notebook or a script."""
