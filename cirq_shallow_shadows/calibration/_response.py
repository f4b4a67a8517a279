"""What a calibration's errors do to an estimate, as facts for the error budget.

Every estimate is a sum of parts, or is close to one, and each part is divided by one damping. So a
replicate moves it by Σ part · (f/f' - 1), and the model's residuals likewise. That is the delta
method, and `Response.of_sum` is its one copy.
"""

import math
from collections.abc import Sequence

import numpy as np

from cirq_shallow_shadows._base._arrays import Floats, Integers, Mask
from cirq_shallow_shadows._base._checks import brief
from cirq_shallow_shadows.calibration._conditions import changes_since
from cirq_shallow_shadows.calibration._drift import Stretches, stretch_of_each
from cirq_shallow_shadows.calibration._model_check import Residuals
from cirq_shallow_shadows.calibration._offsets import slopes_by_offset
from cirq_shallow_shadows.calibration._replicates import NUM_REPLICATES, groups_of
from cirq_shallow_shadows.calibration._spectrum import (
    MORE_RESET,
    STRENGTH_STEP,
    STRONGER,
    TYPICAL_RESET_ERROR,
    Assessment,
    CalibratedSpectrum,
)
from cirq_shallow_shadows.channel._sites import Kind
from cirq_shallow_shadows.cliffords._paulis import Letters
from cirq_shallow_shadows.observables._forms import DenseOperator, PauliTerms, StabilizerSum
from cirq_shallow_shadows.observables._parsing import Form
from cirq_shallow_shadows.observables._pauli_mps import PauliMPS
from cirq_shallow_shadows.scoring._other_noise import shifts_under
from cirq_shallow_shadows.scoring._routing import choice_for
from cirq_shallow_shadows.scoring._sampled_terms import corrections_along_paths
from cirq_shallow_shadows.scoring._scores import Job, Scores
from cirq_shallow_shadows.shadows._shadow import data_of
from cirq_shallow_shadows.uncertainty._components import CALIBRATION, NOISE_MODEL, RESET
from cirq_shallow_shadows.uncertainty._record import (
    CalibrationShifts,
    CommonShift,
    Remark,
    Unvouched,
)
from cirq_shallow_shadows.uncertainty._sketch import Circuits
from cirq_shallow_shadows.uncertainty._statistics import quadrature_rest
from cirq_shallow_shadows.walks._evaluation import remembers_rows

Facts = tuple[CalibrationShifts | CommonShift | Unvouched | Remark, ...]

_UNSEEN_RESET = (
    "The calibration cannot tell errors of the reset from those of the measurement, and divides "
    f"both out. A reset error of {TYPICAL_RESET_ERROR:.1%} would move this value by {{:.2g}}, "
    "which is more than its error bar. Collect with calibrate=True, which measures the reset and "
    "follows drift too."
)
_UNSEEN_PATHS = (
    "This calibration has one damping for each brick, and cannot vouch for the paths of designed "
    "circuits: noise that favours some Paulis could move the value by {:.2g}, which is more than "
    "its error bar. Collect with calibrate=True, which measures those paths."
)
_UNMEASURED = (
    "The reset error of {} was not measured, for want of a coupled neighbour, a clear readout or a "
    'finished run. It is divided out, and the budget allows for that under "reset".'
)
_LOPSIDED = Remark(
    "The reset error came out below 0, so the noise of a two-qubit gate is not the same forwards "
    "and backwards. Its mean was set to 0, and the budget allows for half of that step under "
    '"reset".'
)
_DRIFTED = Remark(
    "The noise drifted, and this value's data does not span the same time as its calibration. The "
    "error bar allows for that."
)
_PLAIN_DRIFT_SIGMAS = 3
# Up to here a dense operator's terms are few enough to follow one by one.
_MOST_QUBITS_LISTED = 5


class Response:
    """States how one job's estimates respond to its calibration. An exact channel has no facts.

    Attributes:
        calibration: The job's channel, if it is calibrated.
        stretches: When the circuits ran, if a drift could matter.
    """

    def __init__(self, job: Job, circuits: Circuits) -> None:
        self._job, spectrum = job, job.spectrum
        self.calibration = spectrum if isinstance(spectrum, CalibratedSpectrum) else None
        self._changes: list[str] = []
        self._groups: Integers | None = None
        self.stretches: Stretches | None = None
        if self.calibration is not None:
            self._changes = changes_since(self.calibration.shadow, data_of(job.shadow).metadata)
            self.stretches = Stretches.of(data_of(job.shadow), self.calibration)
            own = self.calibration.circuits
            self._checksum = hash((int(own.names[0]), len(own), own.fingerprint))
            if (rows := own.rows_of(circuits)) is not None:
                self._groups = np.where(rows < 0, -1, groups_of(rows, len(own)))

    def assess_forms(self, forms: Sequence[Form]) -> list[Assessment]:
        """Assesses each form as its route will use the calibration, before any is scored.

        Returns:
            For each form, the errors of its terms if it is scored as terms, or else of its regions.

        Raises:
            ValueError: If the calibration cannot tell an eigenvalue from zero.
        """
        if self.calibration is None or not forms:
            return [Assessment(Residuals.zeros(0), None)] * len(forms)
        choices = [choice_for(self._job, form) for form in forms]
        rows = [_supports_of(choice.form, self._job.wiring.num_qubits) for choice in choices]
        self.calibration.observe(np.concatenate(rows))  # One pass over its data serves all.
        assessments = []
        for choice, letters in zip(choices, rows):
            has_table = isinstance(choice.form, PauliTerms | DenseOperator)
            direct = has_table and self._job.inverse is None and not choice.is_sampled
            regions = not isinstance(choice.form, PauliTerms)
            assessments.append(self.calibration.assess(letters, direct=direct, regions=regions))
        return assessments

    def remarks(self, assessment: Assessment) -> tuple[Remark, ...]:
        """Returns what is amiss with the calibration, beyond what a wider error bar can mend."""
        return tuple(Remark(text, True) for text in [*self._changes, assessment.warning] if text)

    def of_sum(
        self,
        parts: Floats,
        ratios: Floats,
        assessment: Assessment,
        by_stretch: Floats | None = None,
    ) -> Facts:
        """Returns the facts of a sum.

        Args:
            parts: The value's derivative by the logarithm of each of some 1/f.
            ratios: Each other version's 1/f over the channel's, shape (versions, parts).
            assessment: With a row for each part.
            by_stretch: The `slopes` of `Stretches.shift`, unless all circuits count alike.
        """
        return self._facts((ratios - 1) @ parts, assessment, parts, by_stretch)

    def of_terms(self, terms: PauliTerms, parts: Floats, assessment: Assessment) -> Facts:
        """Does what `of_sum` does for a Pauli sum, given each term's signed part of the value."""
        if self.calibration is None:
            return ()
        versions = self.calibration.models

        def along_paths(rows: Mask | slice) -> Floats:
            corrections = corrections_along_paths(self._job, terms.letters[rows], versions)
            return np.asarray(corrections[1:] / corrections[0])

        if choice_for(self._job, terms).is_sampled:  # No eigenvalue is within reach.
            ratios = along_paths(slice(None))
        else:
            is_costly = remembers_rows(self.calibration.walk())  # A light cone for each replicate.
            ratios = self.calibration.ratios(terms.letters, along_paths if is_costly else None)
        return self.of_sum(parts, ratios, assessment) + self.offsets_in_terms(terms)

    def of_scores(
        self, form: Form, scores: Scores, assessment: Assessment, weights: Floats | None = None
    ) -> Facts:
        """Does the same for Σ weight · score over the circuits, by default their mean."""
        if self.calibration is None:
            return ()
        count = len(scores.values)
        if (tally := scores.tally) is not None:
            parts = tally.terms.coefficients * np.where(tally.hits, tally.weights, 0) * tally.sums
            return self.of_terms(tally.terms, parts / count, assessment)
        weights = np.full(count, 1 / count) if weights is None else weights
        shifts = shifts_under(self._job, form, scores, weights, self.calibration)
        # The whole value is taken to be off as much as its worst region.
        parts = np.zeros(len(assessment.model_errors))
        parts[assessment.model_errors.argmax()] = weights @ scores.values[:, 0]
        facts = self._facts(shifts, assessment, parts)
        if not self.evens_readout:
            return facts
        if isinstance(form, DenseOperator) and len(form.positions) <= _MOST_QUBITS_LISTED:
            return facts + self.offsets_in_terms(form.terms())
        # A fidelity moves by about itself, and any other operator by up to its own size.
        size = abs(parts.sum()) + (
            scores.unit if isinstance(form, PauliMPS) else abs(scores.constant)
        )
        support = _supports_of(form, self._job.wiring.num_qubits).any(axis=0)
        return facts + self.offsets_in_value(size, np.flatnonzero(support))

    @property
    def evens_readout(self) -> bool:
        """Whether the calibration took the offsets of an uneven readout out of the shots."""
        return self.calibration is not None and self.calibration.fit.offsets is not None

    def offsets_in_terms(self, terms: PauliTerms) -> Facts:
        """Returns what the errors of those offsets do to a Pauli sum."""
        if not self.evens_readout:
            return ()
        return self._of_offsets(slopes_by_offset(self._job.shadow, terms, self._readout_dampings))

    def offsets_in_value(self, size: float, positions: Integers) -> Facts:
        """The same for a value whose `slopes_by_offset` are about `size` at some positions."""
        if not self.evens_readout:
            return ()
        return self._of_offsets(size * np.isin(np.arange(self._job.wiring.num_qubits), positions))

    @property
    def _readout_dampings(self) -> Floats:
        assert self.calibration is not None
        return np.asarray(np.exp(self.calibration.noise.of_kind(Kind.READOUT)[0]))

    def _of_offsets(self, slopes: Floats) -> Facts:
        assert self.calibration is not None
        fit = self.calibration.fit
        sizes = (
            slopes * fit.offset_errors / (self._readout_dampings * (1 + np.abs(fit.offsets or ())))
        )
        causes = (("offset", self._checksum, k) for k in range(len(sizes)))
        return tuple(
            CommonShift(CALIBRATION, *pair) for pair in zip(causes, sizes.tolist()) if pair[1]
        )

    def _facts(
        self,
        shifts: Floats,
        assessment: Assessment,
        parts: Floats,
        by_stretch: Floats | None = None,
    ) -> Facts:
        residuals = np.vstack(assessment.residuals) @ parts
        own = CalibrationShifts(self._checksum, shifts[:NUM_REPLICATES], residuals, self._groups)
        strength = self._of_strength(shifts[STRONGER] / STRENGTH_STEP, by_stretch)
        return own, *self._of_reset(shifts[MORE_RESET]), *strength, *self.remarks(assessment)

    def _of_reset(self, shift: float) -> Facts:
        """Returns the facts of a value that moves so far under the calibration's `reset_step`."""
        assert self.calibration is not None
        fit, qubits = self.calibration.fit, self._job.wiring.qubits
        if fit.reset_allowances is None:
            return (Unvouched(_UNSEEN_RESET, shift),)
        # The assumption is about the gates, so all calibrations of one processor share its error.
        common = CommonShift(RESET, str(self.calibration.run.get("processor")), shift)
        remarks = [_LOPSIDED] * fit.is_lopsided
        if fit.unmeasured:
            remarks.append(Remark(_UNMEASURED.format(brief([qubits[k] for k in fit.unmeasured]))))
        return common, *remarks

    def _of_strength(self, slope: float, by_stretch: Floats | None) -> Facts:
        """Returns those of a value with this derivative by the relative strength of the noise."""
        assert self.calibration is not None
        if self.calibration.is_blind_to_paths:
            is_designed = data_of(self._job.shadow).settings.is_designed
            return (Unvouched(_UNSEEN_PATHS, slope),) if is_designed else ()
        if (stretches := self.stretches) is None:
            return ()
        if by_stretch is None:  # Random circuits have equal parts in a value.
            own = stretch_of_each(data_of(self._job.shadow), stretches.names, stretches.of_names)
            by_stretch = slope * np.bincount(own, minlength=stretches.of_names[-1] + 1) / len(own)
        shift, error = stretches.shift(by_stretch)
        size = math.copysign(quadrature_rest(abs(shift), error), shift)
        common = CommonShift(NOISE_MODEL, ("drift", self._checksum), size)
        return (common, _DRIFTED) if abs(shift) > _PLAIN_DRIFT_SIGMAS * error else (common,)


def _supports_of(form: Form, num_qubits: int) -> Letters:
    """Marks the qubits of each term or projector in a form, or else of the whole operator."""
    if isinstance(form, PauliTerms):
        return form.letters
    if isinstance(form, StabilizerSum):
        return np.array([group.letters.any(axis=0) for group in form.groups], np.uint8)
    if isinstance(form, PauliMPS):
        return np.array([[tensor[1:].any() for tensor in form.tensors]], np.uint8)
    return np.isin(np.arange(num_qubits), form.positions).astype(np.uint8)[None]
