"""Hamiltonian chains, compiled once for any data of the same shape, and run in threads or, on a GPU, as a batch."""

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

from bezime import devices
from bezime.bayes.models import MODELS, key_of
from bezime.errors import require_choice, require_share, require_whole
from bezime.runtime import computing, on_device, on_host, take
from bezime.threads import cores

# Iterations between two reports of progress.
_STRIDE = 50
# Where the posterior is nearly standard normal, a Hamiltonian trajectory is a circle, and a quarter turn (of length π /
# 2) gives an independent draw. NUTS would go on to a half turn or a whole one, at three times the cost.
_QUARTER_TURN = (1.0, 2.0)
_MOST_STEPS = 255


class Tuning(NamedTuple):
    model: str
    warmup: int
    target_accept: float
    quarter_turns: bool = False
    """Plain Hamiltonian paths of about a quarter turn, in place of NUTS with a learnt mass matrix."""


class Run(NamedTuple):
    """What one set of chains is given."""

    arguments: tuple[Any, ...]
    """The model's."""
    roughness: np.ndarray | float
    """Around which the chains begin."""


def make_tuning(model: str, warmup: int, target_accept: float, chains: int, draws: int) -> Tuning:
    """Check the sampler's options, and keep those for which it must compile."""
    require_choice("model", model, MODELS)
    require_whole("chains", chains, 1)
    require_whole("draws", draws, 20)
    warmup, target_accept = require_whole("warmup", warmup, 20), require_share("target_accept", target_accept, 0.8)
    return Tuning(model, warmup, target_accept, MODELS[model].quarter_turns)


def run_chains(
    run: Run, tuning: Tuning, chains: int, draws: int, seed: list[int], advance: Callable[[int], object]
) -> tuple[Any, dict[str, np.ndarray]]:
    """Chains × draws of the parameters, and of the sampler's statistics under ArviZ's names."""
    shared, total, stopped = on_device(run), tuning.warmup + draws, Event()
    keys = np.stack([np.random.SeedSequence([*seed, index]).generate_state(2) for index in range(chains)])
    device, is_batched = devices.local()[0], devices.accelerator_bytes() is not None

    def sample(key: np.ndarray, compile_only: bool = False) -> Any:
        """One chain, or with a key for each, all of them. Iterations are the first axis."""
        # A thread inherits neither float64 nor the device from the one that made it.
        with devices.using(device), computing():
            start, stride = _kernels(tuning, is_batched)
            state, parts = start(shared, key), []
            if compile_only:
                return stride(shared, state)
            for done in range(0, total, _STRIDE):
                if stopped.is_set():
                    return None
                state, part = stride(shared, state)
                parts.append(on_host(part))
                advance(min(_STRIDE, total - done) * (chains if is_batched else 1))
        return take(jax.tree.map(lambda *arrays: np.concatenate(arrays), *parts), slice(tuning.warmup, total))

    if is_batched:
        return jax.tree.map(lambda array: np.ascontiguousarray(array.swapaxes(0, 1)), sample(keys))
    if chains > 1:
        # NumPyro's handlers share one stack, so tracing must be over before the threads begin.
        sample(keys[0], compile_only=True)
    with ThreadPoolExecutor(min(chains, cores())) as pool:
        try:
            return jax.tree.map(lambda *arrays: np.stack(arrays), *pool.map(sample, keys))
        finally:
            stopped.set()


def _with_new_length(state: Any) -> Any:
    """Draw the trajectory's length at random, so that no direction comes back to its start every time."""
    key, own = jax.random.split(state.rng_key)
    length = jax.random.uniform(own, minval=_QUARTER_TURN[0], maxval=_QUARTER_TURN[1])
    longest = _MOST_STEPS * state.adapt_state.step_size
    return state._replace(rng_key=key, trajectory_length=jax.numpy.minimum(length, longest))


@cache
def _kernels(tuning: Tuning, is_batched: bool) -> tuple[Callable[..., Any], Callable[..., Any]]:
    model = MODELS[tuning.model].numpyro_model
    initialise, transition = hmc(
        potential_fn_gen=lambda *arguments: partial(potential_energy, model, arguments, {}),
        algo="HMC" if tuning.quarter_turns else "NUTS",
    )

    def start(run: Run, key: jax.Array) -> Any:
        sites = handlers.trace(handlers.seed(model, 0)).get_trace(*run.arguments)
        shapes = {name: site["value"].shape for name, site in sites.items() if not site["is_observed"]}
        key, *keys = jax.random.split(key_of(key), len(shapes) + 1)
        position = {
            name: jax.random.uniform(each, shape, minval=-2, maxval=2)
            for each, (name, shape) in zip(keys, shapes.items(), strict=True)
        }
        position["roughness"] += jax.numpy.log(run.roughness)
        # The model's coordinates are nearly independent, so a dense mass matrix would only add noise.
        options = {"step_size": 0.3, "target_accept_prob": tuning.target_accept}
        options["adapt_mass_matrix"] = not tuning.quarter_turns
        return initialise(position, tuning.warmup, model_args=run.arguments, rng_key=key, **options)

    def step(run: Run, state: Any, _: None) -> tuple[Any, Any]:
        state = transition(_with_new_length(state) if tuning.quarter_turns else state, model_args=run.arguments)
        parameters = handlers.substitute(model, constrain_fn(model, run.arguments, {}, state.z))(*run.arguments)
        statistics = {
            "diverging": state.diverging,
            "energy": state.energy,
            "lp": -state.potential_energy,
            "acceptance_rate": state.accept_prob,
            "n_steps": state.num_steps,
            "step_size": state.adapt_state.step_size,
        }
        return state, (parameters, statistics)

    def stride(run: Run, state: Any) -> tuple[Any, Any]:
        return jax.lax.scan(partial(step, run), state, length=_STRIDE)

    def settled_start(run: Run, key: jax.Array) -> Any:
        # Weak types in the first state would make the second stride compile again.
        return jax.tree.map(lambda leaf: jax.numpy.asarray(leaf).astype(jax.numpy.asarray(leaf).dtype), start(run, key))

    if is_batched:
        return jax.jit(jax.vmap(settled_start, (None, 0))), jax.jit(jax.vmap(stride, (None, 0), (0, 1)))
    return jax.jit(settled_start), jax.jit(stride)
