"""The parts of the model beyond the paper. Each is a function of a `Model`, as a user's addition is."""
