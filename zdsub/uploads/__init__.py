"""Datasets that visitors send: receiving, adding, changing and removing them."""
