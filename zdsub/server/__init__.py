"""Serving the dashboard: address, login, health check and container start-up."""
