"""The former home of `entries_at`."""

from cirq_shallow_shadows.tensors._chains import entries_at as values

__all__ = ["values"]
