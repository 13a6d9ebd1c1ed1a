"""Books larger than memory, read and reduced in parts."""
