"""Taking data on a sampler: jobs and checkpoints."""
