"""The screens in prose. A saved fit holds each screen as a line of text, so that is what is read here."""

import re
from collections.abc import Callable

from bezime.data.selection import Screen

Cite = Callable[[str], str]

_NONWEAR_RULE = re.compile(r"Non-wear by the rule '(\w+)' \((.*)\)")
_SENTENCES = {
    r"Non-wear by the flags given": "Times that the wear flags marked as non-wear were treated as missing",
    r"Each epoch with a value over (.*)": r"Values over \1 were treated as missing",
    r"Each day with a value over (.*)": r"Days with any value over \1 were excluded",
    r"Each subject with a value over (.*)": r"Subjects with any value over \1 were excluded as having a faulty monitor",
    r"Only (\w+)": r"Only \1 were used",
    r"Valid days have 0 hours of .*": "Every day with any data counted as valid",
    r"Valid days have (\S+) hours of (.*)": r"A valid day had at least \1 hours of \2, and other days were excluded",
    r"At least (.*)": r"Subjects needed at least \1",
    r"Masked non-wear on the remaining days counts as zero": (
        "On the remaining days non-wear was then counted as zero, so that daily totals are those recorded"
    ),
}


def screen_sentence(screen: Screen, cite: Cite | None = None) -> str:
    """What the screen did, without a full stop. Published rules are cited if there is a way to `cite` them."""
    if match := _NONWEAR_RULE.fullmatch(screen.rule):
        options = dict(option.split() for option in match[2].split(", "))
        mark = f" {cite(match[1])}" if cite and match[1] in ("troiano", "choi") else ""
        return f"Non-wear was defined {_definition(match[1], options, mark)}, and treated as missing"
    matches = ((re.fullmatch(pattern, screen.rule, re.DOTALL), words) for pattern, words in _SENTENCES.items())
    return next((match.expand(words) for match, words in matches if match), screen.rule)


def _definition(rule: str, options: dict[str, str], mark: str) -> str:
    zeros = f"at least {options['minutes']} consecutive minutes of zeros"
    spikes, level = options.get("spike_minutes"), options.get("spike_level")
    if rule == "troiano":
        return f"by Troiano's rule{mark} as {zeros}, allowing up to {spikes} minutes in a row of 1 to {level} counts"
    if rule == "choi":
        return (
            f"by Choi's rule{mark} as {zeros}, allowing a spike of up to {spikes} minutes with {options['flank']} "
            "minutes of zeros on each side"
        )
    if rule == "window":
        return (
            f"as any window of {options['minutes']} minutes with at most {spikes} minutes above zero, all under {level}"
        )
    return f"as {zeros}"
