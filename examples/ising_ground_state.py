"""The fidelity and energy of a 40-site Ising ground state, from one shadow."""

import cirq
import quimb.tensor as qtn
from _options import read_options

import cirq_shallow_shadows as css

size, count = (18, 1500) if read_options(__doc__).quick else (40, 20_000)

# H = -Σ ZZ - 1.5 Σ X. quimb writes it with spin operators, which are half of the Paulis.
hamiltonian = qtn.MPO_ham_ising(size, j=-4, bx=3)
dmrg = qtn.DMRG2(hamiltonian, bond_dims=4, p0=qtn.MPS_rand_state(size, 2, seed=1))
dmrg.solve(tol=1e-8)
state = dmrg.state / dmrg.state.norm()

ensemble = css.Brickwork(cirq.LineQubit.range(size), depth=5, periodic=False)
shadow = css.simulate(state, ensemble, num_circuits=count, seed=1)

print(f"fidelity {css.fidelity(shadow, state, method='auto')}, exact 1")
print(f"energy   {css.estimate(shadow, hamiltonian, method='auto')}, DMRG {dmrg.energy:.2f}")
