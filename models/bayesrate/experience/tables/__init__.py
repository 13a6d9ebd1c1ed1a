"""Tables as people keep them: one reader for every format, and checked columns."""
