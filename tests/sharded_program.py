"""Fit on several devices, and on one, and compare. Run by test_devices.py: alone, or as PORT RANK of two."""

import sys
import warnings

import jax
import numpy as np
from numpy.testing import assert_allclose

if distributed := len(sys.argv) > 2:
    address = f"127.0.0.1:{sys.argv[2]}"
    jax.distributed.initialize(
        address, 2, int(sys.argv[3]), cluster_detection_method="deactivate", coordinator_bind_address=address
    )

import bezime
from bezime.data.mapped import MappedValues

warnings.simplefilter("ignore", bezime.BezimeWarning)
assert jax.device_count() == (2 if distributed else 4)
counts = np.load(sys.argv[1], mmap_mode="r")
study = bezime.simulate(len(counts), n_days=4, n_times=40)

read, original = [], MappedValues.__getitem__
MappedValues.__getitem__ = lambda self, rows: (read.extend(rows), original(self, rows))[1]
shared = bezime.fit(study.formula, study.subjects, bezime.Activity(counts), n_basis=4, device="all", chunk_size=32)
assert sorted(read) == np.array_split(np.arange(len(counts)), jax.process_count())[jax.process_index()].tolist()

plain = bezime.fit(study.formula, study.subjects, bezime.Activity(counts), n_basis=4, device="cpu")
assert shared.notices == plain.notices
for result in (
    lambda fit: fit.curves.values,
    lambda fit: fit.curves.zero_inflation,
    lambda fit: fit.beta,
    lambda fit: fit.bootstrap(12, batch_size=2).upper,
):
    assert_allclose(result(shared), result(plain), rtol=0, atol=1e-8)

options = {"method": "pooled", "zeros": "runs", "n_basis": 5, "chunk_size": 32}
curves = [bezime.correct(bezime.Activity(counts), device=device, **options) for device in ("all", "cpu")]
assert_allclose(curves[0].values, curves[1].values, rtol=0, atol=1e-8)
assert_allclose(curves[0].zero_inflation, curves[1].zero_inflation, rtol=0, atol=1e-8)
assert curves[0].zero_inflation.max() > 0.1
print("agreed")
