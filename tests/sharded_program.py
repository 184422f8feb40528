"""Fit on several devices, and compare with one. Run by test_devices.py: as FILE alone, or as FILE PORT RANK of two."""

import sys
import warnings
from pathlib import Path

import jax
import numpy as np
from numpy.testing import assert_allclose

import bezime
from bezime.data.recordings.mapped import MappedValues


def results(path, device):
    activity = bezime.Activity(np.load(path, mmap_mode="r"))
    study, options = bezime.simulate(activity.shape[0]), {"device": device, "n_basis": 4, "chunk_size": 32}
    fit = bezime.fit(study.formula, study.subjects, activity, **options)
    pooled = bezime.correct(activity, "pooled", zeros="runs", **options)
    assert pooled.zero_inflation.max() > 0.1
    curves = [part for it in (fit.curves, pooled) for part in (it.values, it.zero_inflation)]
    return [np.array([len(fit.notices)]), fit.beta, fit.bootstrap(12, batch_size=2).upper, *curves]


def main(path, port=None, rank=None):
    if port:
        address = f"127.0.0.1:{port}"
        jax.distributed.initialize(
            address, 2, int(rank), cluster_detection_method="deactivate", coordinator_bind_address=address
        )
    warnings.simplefilter("ignore", bezime.BezimeWarning)
    assert jax.device_count() == (2 if port else 4)
    read, original = set(), MappedValues.__getitem__
    MappedValues.__getitem__ = lambda self, rows: (read.update(rows), original(self, rows))[1]
    for shared, plain in zip(results(path, "all"), np.load(Path(path).with_suffix(".npz")).values(), strict=True):
        assert_allclose(shared, plain, rtol=0, atol=1e-8)
    assert sorted(read) == np.array_split(np.arange(len(plain)), jax.process_count())[jax.process_index()].tolist()
    print("agreed")


if __name__ == "__main__":
    main(*sys.argv[1:])
