"""Observables and states as users pass them, turned into the forms that kernels take."""
