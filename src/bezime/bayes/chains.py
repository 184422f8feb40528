"""NUTS chains, compiled once for any data of the same shape, and run side by side in threads."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from threading import Event
from typing import Any, NamedTuple

import jax
import numpy as np
from numpyro import handlers
from numpyro.infer.hmc import hmc
from numpyro.infer.util import constrain_fn, potential_energy

from bezime.bayes.likelihood import MODELS, Parameters
from bezime.bayes.model import quantile_model
from bezime.bayes.problem import Problem
from bezime.devices import local, using
from bezime.errors import require_choice, require_share, require_whole
from bezime.runtime import computing, on_device, take

# Iterations between two reports of progress.
_STRIDE = 50


class Tuning(NamedTuple):
    model: str
    warmup: int
    target_accept: float


def make_tuning(model: str, warmup: int, target_accept: float, chains: int, draws: int) -> Tuning:
    """Check the sampler's options, and keep those for which it must compile."""
    require_choice("model", model, MODELS)
    require_whole("chains", chains, 1)
    require_whole("draws", draws, 20)
    return Tuning(model, require_whole("warmup", warmup, 20), require_share("target_accept", target_accept, 0.8))


def run_chains(
    problem: Problem, tuning: Tuning, chains: int, draws: int, seed: list[int], advance: Callable[[int], object]
) -> tuple[Parameters, dict[str, np.ndarray]]:
    """Chains × draws of the parameters, and of the sampler's statistics under ArviZ's names."""
    shared, total, stopped = on_device(problem), tuning.warmup + draws, Event()

    device = local()[0]

    def chain(index: int, compile_only: bool = False) -> Any:
        # A thread inherits neither float64 nor the device from the one that made it.
        with using(device), computing():
            start, stride = _kernels(tuning)
            state, parts = start(shared, np.random.SeedSequence([*seed, index]).generate_state(2)), []
            if compile_only:
                return stride(shared, state)
            for done in range(0, total, _STRIDE):
                if stopped.is_set():
                    return None
                state, part = stride(shared, state)
                parts.append(jax.tree.map(np.asarray, part))
                advance(min(_STRIDE, total - done))
        return take(jax.tree.map(lambda *arrays: np.concatenate(arrays), *parts), slice(tuning.warmup, total))

    if chains > 1:
        # NumPyro's handlers share one stack, so tracing must be over before the threads begin.
        chain(0, compile_only=True)
    with ThreadPoolExecutor(min(chains, os.cpu_count() or 1)) as pool:
        try:
            return jax.tree.map(lambda *arrays: np.stack(arrays), *pool.map(chain, range(chains)))
        finally:
            stopped.set()


@cache
def _kernels(tuning: Tuning) -> tuple[Callable[..., Any], Callable[..., Any]]:
    model = partial(quantile_model, tuning.model)
    initialise, transition = hmc(potential_fn_gen=lambda problem: partial(potential_energy, model, (problem,), {}))

    def start(problem: Problem, key: jax.Array) -> Any:
        sites = handlers.trace(handlers.seed(model, 0)).get_trace(problem)
        shapes = {name: site["value"].shape for name, site in sites.items() if not site["is_observed"]}
        key, *keys = jax.random.split(jax.random.wrap_key_data(key, impl="threefry2x32"), len(shapes) + 1)
        position = {
            name: jax.random.uniform(each, shape, minval=-2, maxval=2)
            for each, (name, shape) in zip(keys, shapes.items(), strict=True)
        }
        position["roughness"] += jax.numpy.log(problem.priors[1]) - 2
        # The model's coordinates are nearly independent, so a dense mass matrix would only add noise.
        options = {"step_size": 0.3, "target_accept_prob": tuning.target_accept}
        return initialise(position, tuning.warmup, model_args=(problem,), rng_key=key, **options)

    def step(problem: Problem, state: Any, _: None) -> tuple[Any, Any]:
        state = transition(state, model_args=(problem,))
        parameters = handlers.substitute(model, constrain_fn(model, (problem,), {}, state.z))(problem)
        statistics = {
            "diverging": state.diverging,
            "energy": state.energy,
            "lp": -state.potential_energy,
            "acceptance_rate": state.accept_prob,
            "n_steps": state.num_steps,
            "step_size": state.adapt_state.step_size,
        }
        return state, (parameters, statistics)

    def stride(problem: Problem, state: Any) -> tuple[Any, Any]:
        return jax.lax.scan(partial(step, problem), state, length=_STRIDE)

    def settled_start(problem: Problem, key: jax.Array) -> Any:
        # Weak types in the first state would make the second stride compile again.
        return jax.tree.map(
            lambda leaf: jax.numpy.asarray(leaf).astype(jax.numpy.asarray(leaf).dtype), start(problem, key)
        )

    return jax.jit(settled_start), jax.jit(stride)
