"""Keys, hashing, parameter checks and the base class of every sketch."""
