"""From users' files to a catalog entry, for `zdsub init` and the Data page."""
