"""Virtual chips, loaded once."""

import functools

import cirq_shallow_shadows as css

chip = functools.cache(css.Target.virtual)
