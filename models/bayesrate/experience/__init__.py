"""Claims experience: records, portfolios, patterns, and the files they come from."""
