"""The Bayes premium of one risk whose losses follow any law with one unknown parameter θ.

Start at entry.py. The fits of fitting/ are for Poisson claims in size classes; this is for the
other likelihoods of a credibility course.
"""
