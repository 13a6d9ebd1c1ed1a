"""Claims experience: records, portfolios, patterns and rating factors. tables/ reads the files."""
