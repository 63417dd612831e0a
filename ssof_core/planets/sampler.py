"""Draws from a model's posterior by emcee (Foreman-Mackey et al. 2013), and its evidence by bridge sampling."""

from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from ssof_core.planets import Counted
from ssof_core.planets.choice import without
from ssof_core.planets.covariance import LinAlgErrors
from ssof_core.planets.posterior import Model, normal_matrix
from ssof_core.planets.priors import eccentricity_penalty
from ssof_core.planets.results import Estimate, Interval, OrbitFit, Samples
from ssof_core.planets.summary import quantities

ROUNDS, STEPS = 40, 250  # The chains grow by so many steps a round, until they have converged.
CORRELATION_TIMES = 30  # A chain must be this many autocorrelation times long, after its first quarter is dropped.
LARGEST_R_HAT = 1.05  # Below this, the spread of all chains together is within 5% of that of one.
DRAWS = 2000  # So many are kept, which gives the ends of a 68% interval to 3% of its half-width.


class Density:
    """A model's posterior, with its priors normalised and the linear terms integrated out under flat ones.

    Its coordinates are the free parameters, with √e cos ω and √e sin ω for each orbit. In those, e and ω are uniform.
    """

    def __init__(self, model: Model) -> None:
        self.posterior = posterior = model.posterior
        eccentric = [n for n, each in enumerate(model.orbits) if not each.circular]
        self._pairs = 5 * np.array(eccentric, dtype=int)[:, None] + [3, 4]
        self._amplitudes = 5 * np.arange(len(model.orbits)) + 1
        plain = posterior.free & ~np.isin(np.arange(len(posterior.free)), self._pairs)
        self.constant = np.log((2 * posterior.flat + np.sqrt(2 * np.pi) * posterior.sigma)[plain]).sum()
        self.constant -= np.log(2) * np.sum(((posterior.mean == 0) & posterior.free)[self._amplitudes])  # K is above 0.
        e = np.linspace(0, 1, 20_001)
        for n in eccentric:
            self.constant += np.log(np.pi * np.exp(-eccentricity_penalty(e, model.orbits[n].given)).mean())

    def to_coordinates(self, x: np.ndarray) -> np.ndarray:
        x = x.copy()
        x[:, self._pairs] /= np.sqrt(np.linalg.norm(x[:, self._pairs], axis=-1, keepdims=True) + 1e-300)
        x[:, self._amplitudes] = np.abs(x[:, self._amplitudes])
        return x[:, self.posterior.free]

    def to_parameters(self, coordinates: np.ndarray) -> np.ndarray:
        x = np.tile(self.posterior.start, (len(coordinates), 1))
        x[:, self.posterior.free] = coordinates
        x[:, self._pairs] *= np.linalg.norm(x[:, self._pairs], axis=-1, keepdims=True)
        return x

    def __call__(self, coordinates: np.ndarray) -> np.ndarray:
        """Give ln(likelihood × prior) for each row of `coordinates`."""
        posterior, x = self.posterior, self.to_parameters(coordinates)
        penalty, found = posterior.penalty(x), np.full(len(x), -np.inf)
        allowed = np.all(x[:, self._amplitudes] >= 0, axis=1) & (penalty < posterior.penalty(posterior.start) + 1e3)
        for rows in np.array_split(np.flatnonzero(allowed), 1 + len(x) * len(posterior.data.time) // 2**16):
            for n, signal in zip(rows, posterior.signal(x[rows]), strict=True):
                try:
                    solution = posterior.solve(x[n], signal)
                except LinAlgErrors:
                    continue
                volume = np.linalg.slogdet(normal_matrix(solution.design))[1] / 2
                found[n] = -solution.misfit - volume - penalty[n] - self.constant
        return np.nan_to_num(found, nan=-np.inf, neginf=-np.inf)


class Chains(NamedTuple):
    x: np.ndarray
    """The draws that are kept, (draw, parameter)."""
    effective_size: float
    r_hat: float
    converged: bool
    evidence: tuple[float, float]
    """The logarithm of the evidence, and its error."""


def sampled(model: Model, fit: OrbitFit, seed: int, counted: Counted) -> OrbitFit:
    """Add the posterior to a best fit, with the evidence against the model that lacks its least significant planet."""
    rng = np.random.default_rng(seed)
    chains, ratio = _chains(model, rng, counted, "Sampling"), None
    converged = chains.converged
    if model.orbits and model.binary is None:
        weakest = min(range(len(model.orbits)), key=lambda n: without(model, n).fitted().loss)
        fewer = without(model, weakest).fitted()
        other = _chains(fewer, rng, counted, "Sampling without the weakest planet")
        # Planets that have the same priors could be numbered in any sequence, and the chains explore one.
        alike = sum(each.given is None for each in model.orbits) if model.orbits[weakest].given is None else 1
        value = chains.evidence[0] - other.evidence[0] + np.log(alike)
        ratio = Estimate(value=value, error=np.hypot(chains.evidence[1], other.evidence[1]))
        converged &= other.converged

    x, linear = np.vstack([model.posterior.start, chains.x]), []
    for each in x:
        solution = model.posterior.solve(each)
        root = np.linalg.cholesky(np.linalg.inv(normal_matrix(solution.design)))
        linear.append(solution.coefficients + root @ rng.normal(size=len(root)))
    star = fit.stellar_mass
    mass = np.abs(rng.normal(star.value, star.error or 0, len(x))) if star else None
    named = quantities(model, x, np.array(linear), mass)
    circular = [f"periastron_{n}" for n, each in enumerate(model.orbits, 1) if each.circular]
    draws = {name: each[1:] for name, each in named.items() if np.ptp(each) and name not in circular}
    levels = dict(zip(Interval.model_fields, (0.5, 0.1587, 0.8413, 0.95), strict=True))
    samples = Samples(
        draws=draws,
        intervals={
            name: Interval(**{k: np.quantile(each, q) for k, q in levels.items()}) for name, each in draws.items()
        },
        effective_size=chains.effective_size,
        r_hat=chains.r_hat,
        converged=converged,
        log_evidence_ratio=ratio,
        seed=seed,
    )
    fault = "the chains did not converge, so the intervals and the evidence are rough; try a simpler model or priors"
    return fit.replace(samples=samples, warnings=(*fit.warnings, *[fault] * (not converged)))


def _chains(model: Model, rng: np.random.Generator, counted: Counted, stage: str) -> Chains:
    import emcee  # slow to import

    density, posterior = Density(model), model.posterior
    size = int(posterior.free.sum())
    if not size:
        return Chains(np.tile(posterior.start, (DRAWS, 1)), DRAWS, 1.0, True, (density(np.zeros((1, 0)))[0], 0.0))
    walkers = max(32, 3 * size)
    start = density.to_coordinates(posterior.start + 0.3 * rng.normal(size=(walkers, size)) @ posterior.steps())
    moves = [(emcee.moves.DEMove(sigma=0.1), 0.6), (emcee.moves.DEMove(sigma=0.1, gamma0=1 / np.sqrt(2 * size)), 0.4)]
    sampler = emcee.EnsembleSampler(walkers, size, density, moves=moves, vectorize=True)
    state = emcee.State(start, random_state=np.random.MT19937(rng.integers(2**32)).state)
    for _ in counted(range(ROUNDS), stage):
        state = sampler.run_mcmc(state, STEPS, skip_initial_state_check=True)
        chain = sampler.get_chain(discard=sampler.iteration // 4)
        time = float(np.nan_to_num(emcee.autocorr.integrated_time(chain, tol=0), nan=len(chain)).max())
        halves = np.concatenate(np.split(chain[len(chain) % 2 :], 2), axis=1)
        r_hat = float(np.sqrt(halves.var(axis=(0, 1)) / halves.var(axis=0).mean(axis=0)).max())
        if converged := len(chain) > CORRELATION_TIMES * time and r_hat < LARGEST_R_HAT:
            break
    flat, logs = chain.reshape(-1, size), sampler.get_log_prob(discard=sampler.iteration // 4, flat=True)
    kept, effective = rng.choice(len(flat), DRAWS, replace=False), len(flat) / time
    evidence = _bridge(density, flat, flat[kept], logs[kept], min(effective, DRAWS), rng)
    return Chains(density.to_parameters(flat[kept]), effective, r_hat, converged, evidence)


def _bridge(
    density: Density, chain: np.ndarray, draws: np.ndarray, logs: np.ndarray, effective: float, rng: np.random.Generator
) -> tuple[float, float]:
    """Give ln evidence and its error, by a bridge from the posterior to a normal like it (Meng & Wong 1996)."""
    mean, spread = chain.mean(axis=0), chain.std(axis=0)
    root = spread[:, None] * np.linalg.cholesky(np.atleast_2d(np.corrcoef(chain.T)))
    trials = mean + rng.normal(size=draws.shape) @ root.T

    def normal(points: np.ndarray) -> np.ndarray:
        squares = np.sum(np.linalg.solve(root, (points - mean).T) ** 2, axis=0)
        return -squares / 2 - np.log(np.sqrt(2 * np.pi) * np.diag(root)).sum()

    own, other = logs - normal(draws), density(trials) - normal(trials)
    evidence = float(np.median(own))
    for _ in range(50):
        above, below = other - np.logaddexp(other, evidence), evidence - np.logaddexp(own, evidence)
        evidence += float(logsumexp(above) - logsumexp(below))
    shares = [np.var(np.exp(each - logsumexp(each)) * len(each)) for each in (above, below)]
    return evidence, float(np.sqrt(shares[0] / len(trials) + shares[1] / effective))
