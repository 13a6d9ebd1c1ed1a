"""Does the model describe the data, and does another describe them better?"""
