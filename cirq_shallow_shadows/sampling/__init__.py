"""A Cirq sampler that ties planning, collection and estimation together."""
