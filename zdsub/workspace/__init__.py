"""Where work is done: the caches that visitors share, and the datasets that a server offers."""
