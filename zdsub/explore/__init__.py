"""The events and the weather themselves, before any model is fitted."""
