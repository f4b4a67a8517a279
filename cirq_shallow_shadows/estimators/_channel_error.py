"""The part of an error bar that comes from a calibrated channel's own uncertainty."""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np
import numpy.typing as npt

from cirq_shallow_shadows._base._arrays import Floats
from cirq_shallow_shadows.calibration._calibration import CalibratedSpectrum
from cirq_shallow_shadows.calibration._noise_fit import NUM_REPLICATES
from cirq_shallow_shadows.cliffords._paulis import Letters
from cirq_shallow_shadows.ensembles._ensemble import gates_of
from cirq_shallow_shadows.estimators._estimate import Estimate
from cirq_shallow_shadows.observables._forms import DenseOperator, PauliTerms, StabilizerSum
from cirq_shallow_shadows.observables._parsing import Form, simplified
from cirq_shallow_shadows.observables._pauli_mps import PauliMPS
from cirq_shallow_shadows.scoring._scores import Job


class ChannelError:
    """Widens the estimates of one job. With an exact channel it changes nothing."""

    def __init__(self, job: Job) -> None:
        self._spectrum = spectrum = job.spectrum
        self.replicates = spectrum.replicates if isinstance(spectrum, CalibratedSpectrum) else ()
        self._is_correlated = isinstance(spectrum, CalibratedSpectrum) and gates_of(
            spectrum.shadow.settings
        ).shares_circuits_with(gates_of(job.shadow.settings))

    def doubt(self, letters: Letters, *, direct: bool = True) -> str | None:
        """Returns a doubt about some strings' eigenvalues, and raises if one is useless."""
        spectrum = self._spectrum
        return (
            spectrum.doubt(letters, direct=direct)
            if isinstance(spectrum, CalibratedSpectrum)
            else None
        )

    def doubts(self, forms: Sequence[Form]) -> list[str | None]:
        """Asks about each form: about its terms, or else about its whole support."""
        if not self.replicates or not forms:
            return [None] * len(forms)
        forms = list(map(simplified, forms))
        letters = [_supports_of(form, self._spectrum.wiring.num_qubits) for form in forms]
        self._spectrum.eigenvalues(np.concatenate(letters))  # One pass over its data serves all.
        is_direct = (isinstance(form, PauliTerms | DenseOperator) for form in forms)
        return [self.doubt(own, direct=direct) for own, direct in zip(letters, is_direct)]

    def ratios(self, letters: Letters) -> Floats:
        """Returns each replicate's 1/f relative to the channel's, shape (replicates, strings)."""
        own = self._spectrum.eigenvalues(letters) if self.replicates else 1
        rows = [own / np.maximum(each.eigenvalues(letters), 1e-300) for each in self.replicates]
        return np.reshape(rows, (len(rows), len(letters)))

    def widened(self, estimate: Estimate, values: npt.ArrayLike) -> Estimate:
        """Adds the spread of the values that the replicates give."""
        if not self.replicates or not (spread := float(np.std(np.asarray(values)))):
            return estimate
        own = estimate.stderr
        # On shared circuits the two errors may be correlated, and their sum covers any correlation.
        stderr = own + spread if self._is_correlated else math.hypot(own, spread)
        share = 1 / (1 + (own / spread) ** 2)
        degrees = 1 / (
            share**2 / (NUM_REPLICATES - 1) + (1 - share) ** 2 / estimate.degrees_of_freedom
        )
        return dataclasses.replace(estimate, stderr=stderr, degrees_of_freedom=degrees)


def _supports_of(form: Form, num_qubits: int) -> Letters:
    if isinstance(form, PauliTerms):
        return form.letters
    if isinstance(form, StabilizerSum):
        return np.array([group.letters.any(axis=0) for group in form.groups], np.uint8)
    if isinstance(form, PauliMPS):
        return np.array([[tensor[1:].any() for tensor in form.tensors]], np.uint8)
    return np.isin(np.arange(num_qubits), form.positions).astype(np.uint8)[None]
