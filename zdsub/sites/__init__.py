"""How much lightning a place gets: density, thunderstorm days and the chance of an event."""
