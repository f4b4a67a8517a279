"""Learning the noisy channel from a shadow of the all-zeros state, with its uncertainty."""
