"""`surrogate`: a network that stands in for the simulator, from biases and parameters to the drain current."""
