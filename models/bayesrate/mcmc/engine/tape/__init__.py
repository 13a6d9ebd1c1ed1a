"""Fast evaluation of a PyMC model's density and gradient, with nothing to compile per model.

Compiling one PyTensor graph takes from 15 s to minutes. Here the graph is instead recorded as a
tape of vector instructions, which one small machine runs. Only the machine is ever compiled.
"""
