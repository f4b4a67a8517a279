"""From a shadow to estimates: one kernel for each form of observable, and statistics."""
