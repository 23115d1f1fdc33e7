"""The Sites page: how much lightning a place gets."""
