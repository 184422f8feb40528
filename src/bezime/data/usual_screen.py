"""The screen that most studies apply, put together from the single ones."""

from bezime.data import screens
from bezime.data.nonwear import make_rule
from bezime.data.selection import Selection
from bezime.errors import InputError

# Sprinters stay under 300 steps a minute; 20,000 is the usual limit for ActiGraph counts.
PLAUSIBLE_PER_MINUTE = {"steps": 300, "counts": 20_000}
NONWEAR_RULES = {"steps": "zeros", "counts": "choi"}


def usual_screen(selection: Selection, hours: float, days: int) -> Selection:
    """Non-wear, faulty monitors, then valid days. Either of the first two is left out if it has been done."""
    measure, clock = selection.measure, selection.recording.clock
    if screens.has_screen(selection, screens.VALID_DAYS):
        raise InputError(
            "valid_days has already been applied, but screen must count valid days after it removes non-wear. Call "
            "screen(hours=, days=) in place of valid_days."
        )
    recorded = (clock.end - clock.start) / 3600
    if isinstance(hours, int | float) and hours > recorded:
        raise InputError(
            f"A valid day needs {hours:g} hours of wear, but the recording covers only {clock.span()}. Ask for fewer "
            "hours, with screen(hours=) or --min-hours."
        )
    if measure not in NONWEAR_RULES:
        selection = selection.noting(
            f"There is no usual rule for non-wear or for faulty monitors in {measure}, so the screen removed neither. "
            "If your device needs these, call mask_nonwear and cap first."
        )
    else:
        cap = None if screens.has_screen(selection, screens.CAP) else PLAUSIBLE_PER_MINUTE[measure]
        if not screens.has_screen(selection, screens.NONWEAR):
            rule = make_rule(NONWEAR_RULES[measure], clock.epoch_seconds)
            selection = screens.mask_by_rule(selection, rule, faulty_over=cap)
        elif cap is not None:
            selection = screens.cap_values(selection, cap, "subject")
    return screens.keep_valid_days(selection, hours, days)
