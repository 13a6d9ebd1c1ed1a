"""Runnable studies: the evidence behind what the documentation claims."""
