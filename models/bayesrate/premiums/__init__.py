"""What is priced, and how: start with `Loss` in loss.py, and the principles in principles/."""
