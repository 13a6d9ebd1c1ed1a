"""Did the sampler find the right posterior? Its draws beside an exact reference."""
