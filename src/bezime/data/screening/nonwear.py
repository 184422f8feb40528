"""Rules that tell from a recording's zeros when the device was not worn."""

import os
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from bezime.data.recordings.values import is_observed
from bezime.errors import InputError, require_choice, require_whole

# Stands for a missing epoch, and between days that do not follow each other. It ends any period of non-wear.
_BREAK = np.float32(np.inf)


@dataclass(frozen=True)
class Rule:
    name: str
    minutes: int
    spike_minutes: int | None = None
    spike_level: int | None = None
    flank: int | None = None

    def __str__(self) -> str:
        options = ", ".join(
            f"{name} {value}" for name, value in vars(self).items() if name != "name" and value is not None
        )
        return f"the rule {self.name!r} ({options})"


def _runs(flags: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where each run of True begins and ends."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False))
    return edges[::2], edges[1::2]


def _cover(length: int, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """True within the given spans, which are in order and apart."""
    edges = np.concatenate([[0], np.column_stack([starts, ends]).ravel(), [length]])
    return (np.arange(len(edges) - 1) % 2 == 1).repeat(np.diff(edges))


def _long_zeros(block: np.ndarray, followed: np.ndarray, epochs: int) -> np.ndarray:
    """Runs of zeros at least `epochs` long, of two or more. Counts have too many short runs to list them quickly."""
    zeros = (block == 0).ravel()
    # Whether `length` zeros begin at each epoch, for a length that doubles until it is `epochs`.
    found, length = np.append(zeros[:-1] & zeros[1:], False), 2
    found.reshape(block.shape)[..., -1] &= followed
    while length < epochs:
        # The two halves share an epoch, so that a break between days cannot fall between them.
        step = min(length - 1, epochs - length)
        found, length = found[:-step] & found[step:], length + step
    # Spread each beginning over the epochs of its run, by doubling again.
    covered, length = np.zeros(block.size, bool), 1
    covered[: len(found)] = found
    while length < epochs:
        step = min(length, epochs - length)
        covered[step:], length = covered[step:] | covered[:-step], length + step
    return covered.reshape(block.shape)


def _bridged_zeros(counts: np.ndarray, rule: Rule, epochs: int) -> np.ndarray:
    """Runs of zeros at least `epochs` long, once those on either side of a tolerated spike have been joined."""
    starts, ends = _runs(counts == 0)
    # Zeros too few to be a flank are part of the spike around them, as in ActiLife.
    starts, ends = (edges[ends - starts >= min(rule.flank or 1, epochs)] for edges in (starts, ends))
    if rule.spike_minutes and len(starts) > 1:
        flanked = ends - starts >= (rule.flank or 1)
        highest = np.maximum.reduceat(counts, starts)[:-1]
        low = highest < _BREAK if rule.spike_level is None else highest <= rule.spike_level
        apart = ~(flanked[:-1] & flanked[1:] & low & (starts[1:] - ends[:-1] <= rule.spike_minutes))
        starts, ends = starts[np.append(True, apart)], ends[np.append(apart, True)]
    long = ends - starts >= epochs
    return _cover(len(counts), starts[long], ends[long])


def _moving_window(counts: np.ndarray, rule: Rule, epochs: int) -> np.ndarray:
    """Every minute of any window with few non-zero minutes, all of them low."""

    def window_sums(values: np.ndarray) -> np.ndarray:
        totals = np.cumulative_sum(values, dtype=np.int32, include_initial=True)
        return totals[epochs:] - totals[:-epochs]

    if len(counts) < epochs:
        return np.zeros(len(counts), bool)
    quiet = (window_sums(counts != 0) <= rule.spike_minutes) & (window_sums(counts >= rule.spike_level) == 0)
    return window_sums(np.pad(quiet, epochs - 1)) > 0


RULES: dict[str, tuple[Rule, Callable[[np.ndarray, Rule, int], np.ndarray]]] = {
    "zeros": (Rule("zeros", 60), _bridged_zeros),
    "troiano": (Rule("troiano", 60, spike_minutes=2, spike_level=100), _bridged_zeros),
    "choi": (Rule("choi", 90, spike_minutes=2, flank=30), _bridged_zeros),
    "window": (Rule("window", 90, spike_minutes=2, spike_level=100), _moving_window),
}


def is_rule_name(text: str) -> bool:
    """As against a path. A bare word that names no file counts, so that a misspelt rule is refused as such."""
    return text in RULES or (not any(map(text.__contains__, "./\\")) and not os.path.exists(text))  # noqa: PTH110


def make_rule(name: str, epoch_seconds: int, **options: int | None) -> Rule:
    require_choice("non-wear rule", name, RULES)
    rule, given = RULES[name][0], {option: value for option, value in options.items() if value is not None}
    for option, value in given.items():
        if getattr(rule, option, None) is None:
            raise InputError(f"The non-wear rule {name!r} has no option {option}. Leave it out.")
        require_whole(option, value, 0 if option == "spike_minutes" else 1)
    if rule.spike_minutes and 60 % epoch_seconds:
        raise InputError(
            f"The non-wear rule {name!r} goes by minutes, so it needs epochs that divide a minute, but these last "
            f"{epoch_seconds} s. Use the rule 'zeros'."
        )
    return replace(rule, **given)  # type: ignore[arg-type]


def find_nonwear(block: np.ndarray, followed: np.ndarray, epoch_seconds: int, lead: int, rule: Rule) -> np.ndarray:
    """Subjects × days × times. `followed` says which days run straight into the next; `lead` is the number of
    seconds by which the first epoch begins after a whole minute."""
    if rule.spike_minutes is None and rule.minutes * 60 > epoch_seconds:
        return _long_zeros(block, followed, -(-rule.minutes * 60 // epoch_seconds))
    counts = np.where(is_observed(block), np.abs(block, dtype=np.float32), _BREAK)
    # The published thresholds are for counts a minute, so shorter epochs are summed first.
    minute = (lead + epoch_seconds * np.arange(block.shape[2])) // 60
    if summed := rule.spike_minutes is not None and epoch_seconds < 60:
        firsts = np.flatnonzero(np.diff(minute, prepend=-1))
        totals = np.add.reduceat(np.nan_to_num(counts, posinf=0), firsts, axis=2)
        counts, epoch_seconds = np.where(np.minimum.reduceat(counts, firsts, axis=2) < _BREAK, totals, _BREAK), 60

    # Troiano's program starts afresh each day.
    ends = (np.flatnonzero(~followed | (rule.name == "troiano")) + 1) * counts.shape[2]
    epochs = -(-rule.minutes * 60 // epoch_seconds)
    found = RULES[rule.name][1](np.insert(counts.ravel(), ends, _BREAK), rule, epochs)
    flags = np.delete(found, ends + np.arange(len(ends))).reshape(counts.shape)
    return flags[..., minute] if summed else flags
