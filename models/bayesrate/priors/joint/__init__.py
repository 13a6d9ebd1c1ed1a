"""A user's joint law of the frequency and the large share."""
