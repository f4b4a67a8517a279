"""Taking data, on a sampler or by simulation."""
