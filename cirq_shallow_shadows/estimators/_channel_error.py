"""The part of an error bar that comes from a calibrated channel.

A calibration errs in two ways. Its noise shows in its *replicates*, channels that were learned
from resampled calibration data: the spread of the values that they give joins the error bar. The
error of its local model does not show there, and is added from the calibration's own assessment.
"""

import dataclasses
import math
from collections.abc import Callable, Sequence

import numpy as np
import numpy.typing as npt

from cirq_shallow_shadows._base._arrays import Floats
from cirq_shallow_shadows.calibration._model_check import Residuals
from cirq_shallow_shadows.calibration._spectrum import Assessment, CalibratedSpectrum
from cirq_shallow_shadows.cliffords._paulis import Letters
from cirq_shallow_shadows.ensembles._ensemble import gates_of
from cirq_shallow_shadows.estimators._reliability import joined
from cirq_shallow_shadows.observables._forms import DenseOperator, PauliTerms, StabilizerSum
from cirq_shallow_shadows.observables._parsing import Form
from cirq_shallow_shadows.observables._pauli_mps import PauliMPS
from cirq_shallow_shadows.scoring._routing import choice_for, replicate_values
from cirq_shallow_shadows.scoring._sampled_terms import noise_corrections
from cirq_shallow_shadows.scoring._scores import SMALLEST_EIGENVALUE, Job, Scores
from cirq_shallow_shadows.shadows._shadow import data_of
from cirq_shallow_shadows.uncertainty._estimate import Estimate, Judged


class ChannelError:
    """Widens the estimates of one job. With an exact channel it changes nothing.

    Attributes:
        replicates: The calibration's replicates, or none for an exact channel.
    """

    def __init__(self, job: Job) -> None:
        self._job, spectrum = job, job.spectrum
        self._calibration = spectrum if isinstance(spectrum, CalibratedSpectrum) else None
        self.replicates = self._calibration.replicates if self._calibration else ()
        self._is_correlated = self._calibration is not None and gates_of(
            self._calibration.shadow.settings
        ).shares_circuits_with(gates_of(data_of(job.shadow).settings))

    def assess(self, letters: Letters, *, direct: bool = True, regions: bool = False) -> Assessment:
        """Returns what `CalibratedSpectrum.assess` does, and no error for an exact channel.

        Raises:
            ValueError: If the calibration cannot tell an eigenvalue from zero.
        """
        if self._calibration is None:
            return Assessment(Residuals.zeros(len(letters)), None)
        return self._calibration.assess(letters, direct=direct, regions=regions)

    def assess_forms(self, forms: Sequence[Form]) -> list[Assessment]:
        """Assesses each form as its route will use the calibration, before any is scored.

        Returns:
            For each form, the errors of its terms if it is scored as terms, or else of its regions.
        """
        if self._calibration is None or not forms:
            return [Assessment(Residuals.zeros(0), None)] * len(forms)
        choices = [choice_for(self._job, form) for form in forms]
        rows = [_supports_of(choice.form, self._job.wiring.num_qubits) for choice in choices]
        self._calibration.observe(np.concatenate(rows))  # One pass over its data serves all.
        assessments = []
        for choice, letters in zip(choices, rows):
            has_table = isinstance(choice.form, PauliTerms | DenseOperator)
            direct = has_table and self._job.inverse is None and not choice.is_sampled
            regions = not isinstance(choice.form, PauliTerms)
            assessments.append(self.assess(letters, direct=direct, regions=regions))
        return assessments

    def applied(
        self,
        judged: Judged,
        form: Form,
        scores: Scores,
        assessment: Assessment,
        value_of: Callable[[Floats], float],
    ) -> Judged:
        """Adds the calibration's errors and doubt to an estimate that was made from scores.

        Args:
            judged: The estimate, with the data's own error bar and doubt.
            form: The observable.
            scores: Its scores with the calibration itself.
            assessment: Its entry of `assess_forms`.
            value_of: The estimator, as a function of each circuit's score.
        """
        if not self.replicates or scores.is_constant:
            return judged
        if (tally := scores.tally) is not None:
            weights = np.where(tally.hits > 0, tally.weights, 0)
            parts = tally.terms.coefficients * weights * tally.sums / len(scores.values)
            return self.applied_to_terms(judged, tally.terms, parts, assessment)
        values = [value_of(row) for row in replicate_values(self._job, form, self.replicates)]
        systematic = abs(judged.estimate.value - scores.constant) * assessment.model_errors.max()
        estimate = self.widened(judged.estimate, values, float(systematic))
        return Judged(estimate, joined(judged.doubt, assessment.doubt))

    def applied_to_terms(
        self, judged: Judged, terms: PauliTerms, parts: Floats, assessment: Assessment
    ) -> Judged:
        """Does what `applied` does for a Pauli sum, given each term's signed part of the value."""
        if not self.replicates or not len(parts):
            return judged
        if choice_for(self._job, terms).is_sampled:  # No eigenvalue is within reach.
            own, *others = noise_corrections(
                self._job, terms.letters, [self._job.spectrum, *self.replicates]
            )
            values = np.divide(others, own) @ parts
        else:
            values = self.ratios(terms.letters) @ parts
        estimate = self.widened(judged.estimate, values, assessment.residuals.error_of(parts))
        return Judged(estimate, joined(judged.doubt, assessment.doubt))

    def ratios(self, letters: Letters) -> Floats:
        """Returns each replicate's 1/f relative to the channel's, shape (replicates, strings)."""
        own = self._job.spectrum.eigenvalues(letters) if self.replicates else 1
        rows = [
            own / np.maximum(each.eigenvalues(letters), SMALLEST_EIGENVALUE)
            for each in self.replicates
        ]
        return np.reshape(rows, (len(rows), len(letters)))

    def widened(
        self, estimate: Estimate, values: npt.ArrayLike, systematic: float = 0.0
    ) -> Estimate:
        """Adds the calibration's errors to an estimate's.

        Args:
            estimate: Its error bar holds the data's noise alone.
            values: The estimate's value under each replicate.
            systematic: How far the model's error may move the value, as a standard error.
        """
        spread = float(np.std(np.asarray(values))) if self.replicates else 0.0
        if not (spread or systematic) or math.isinf(own := estimate.stderr):
            return estimate
        # On shared circuits the two errors may be correlated, and their sum covers any correlation.
        random = own + spread if self._is_correlated else math.hypot(own, spread)
        # Welch and Satterthwaite's count, from each part's share of the variance.
        total = math.hypot(own, spread, systematic)
        inverse_degrees = (own / total) ** 4 / estimate.degrees_of_freedom + (
            math.hypot(spread, systematic) / total
        ) ** 4 / (len(self.replicates) - 1)
        return dataclasses.replace(
            estimate, stderr=math.hypot(random, systematic), degrees_of_freedom=1 / inverse_degrees
        )


def _supports_of(form: Form, num_qubits: int) -> Letters:
    """Marks the qubits of each term or projector in a form, or else of the whole operator."""
    if isinstance(form, PauliTerms):
        return form.letters
    if isinstance(form, StabilizerSum):
        return np.array([group.letters.any(axis=0) for group in form.groups], np.uint8)
    if isinstance(form, PauliMPS):
        return np.array([[tensor[1:].any() for tensor in form.tensors]], np.uint8)
    return np.isin(np.arange(num_qubits), form.positions).astype(np.uint8)[None]
