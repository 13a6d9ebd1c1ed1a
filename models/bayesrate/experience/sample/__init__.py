"""A simulated motor portfolio. No row of it describes a real policy."""
