"""Algorithm 1 with gaps, written for clarity alone: loops, dense matrices and generic optimisers."""

import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import minimize_scalar


def variance_ratio(values, weights):
    """REML from its definition. `values` and `weights` are lists with an array for each subject."""
    y = np.concatenate(values)

    def deviance(ratio):
        precision = np.linalg.inv(block_diag(*(ratio + np.diag(1 / weight) for weight in weights)))
        mean = precision.sum(axis=0) @ y / precision.sum()
        spread = (y - mean) @ precision @ (y - mean)
        return (len(y) - 1) * np.log(spread) - np.linalg.slogdet(precision)[1] + np.log(precision.sum())

    return minimize_scalar(deviance, bounds=(0, 100), options={"xatol": 1e-10}).x


def be_zime(counts, basis, segments, rounds):
    subjects, _, times = counts.shape
    size, segment = basis.shape[1], np.arange(times) * segments // times
    counts, inflation = counts.copy(), np.full((subjects, segments), np.nan)
    for i, m in np.ndindex(subjects, segments):
        part = counts[i][:, segment == m]
        if (part > 0).any():
            inflation[i, m] = (part == 0).sum() / np.isfinite(part).sum()
        else:
            counts[i][:, segment == m] = np.nan
    seen, gram = np.isfinite(counts), basis.T @ basis / times
    share = seen @ basis**2 / (basis**2).sum(axis=0)
    counted = share >= 0.25 * (share**2).sum(axis=(0, 1)) / share.sum(axis=(0, 1))

    ratio, slopes = np.full(size, 0.5), np.diff(basis, axis=0)
    for _ in range(rounds):
        adjusted = counts / (1 - inflation[:, None, segment])
        # The fill: one penalised least-squares fit of a cohort curve plus a departure for each subject.
        i, _, t = np.nonzero(seen)
        own = np.sqrt(ratio.mean()) * np.einsum("rs,rk->rsk", np.eye(subjects)[i], basis[t]).reshape(len(t), -1)
        stiffness = 1e-6 * subjects / (1 + ratio.mean()) * slopes.T @ slopes * times
        design, penalty = np.c_[basis[t], own], block_diag(stiffness, *[gram] * subjects)
        solved = np.linalg.solve(design.T @ design / times + penalty, design.T @ adjusted[seen] / times)
        fill = (solved[:size] + np.sqrt(ratio.mean()) * solved[size:].reshape(subjects, size)) @ basis.T

        departure = np.nan_to_num(adjusted - fill[:, None]) @ basis / times
        daily = (fill @ basis / times)[:, None] + departure / np.where(share > 0, share, 1)
        for k in range(size):
            kept = [(daily[i, use, k], share[i, use, k]) for i, use in enumerate(counted[..., k]) if use.any()]
            ratio[k] = variance_ratio(*zip(*kept, strict=True))
        mean = gram @ solved[:size]
        scores = mean + ratio * (share * (daily - mean)).sum(axis=1) / (1 + ratio * share.sum(axis=1))
        curves = scores @ np.linalg.solve(gram, basis.T)

        for i, m in zip(*np.nonzero(np.isfinite(inflation)), strict=True):
            part, chance = counts[i][:, segment == m], np.exp(-np.maximum(curves[i, segment == m], 1e-8))

            def loss(p, part=part, chance=chance):
                return -((part == 0) * np.log(p + (1 - p) * chance) + (part > 0) * np.log1p(-p)).sum()

            inflation[i, m] = minimize_scalar(loss, bounds=(0, 1 - 1e-6), options={"xatol": 1e-11}).x
    return curves, inflation
