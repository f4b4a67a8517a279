"""The Markov chain of supports, which gives the probabilities t and τ that Paulis are measured."""
