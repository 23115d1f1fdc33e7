"""Downloading lightning, ERA5 and forecasts. Nothing else in zdsub touches the network."""
