"""Where delimited text can be cut, given that a quoted cell may hold line ends."""


def last_record_end(text: bytes, separator: str) -> int:
    """Just past the last line end that is outside quotes, or 0. The text must begin with a record."""
    end = _line_start(text, len(text))
    while (opening := _open_quote_before(text, end, separator)) is not None:
        end = _line_start(text, opening)
    return end


def _line_start(text: bytes, position: int) -> int:
    start = text.rfind(b"\n", 0, position) + 1
    return max(start, text.rfind(b"\r", start, position) + 1)


def _open_quote_before(text: bytes, end: int, separator: str) -> int | None:
    """The quote that opens the cell in which `end` lies, if there is one.

    Counting quotes from the top would be misled by one in the middle of a cell, as in 5'9". So this goes backwards, by
    runs of quotes. An even run changes nothing. An odd run where a cell could begin opens or closes one. Any other odd
    run closes a cell or is plain text: either way no cell is open after it, and what lies before does not matter.
    """
    before_a_cell, last_switch, is_open = b"\r\n" + separator.encode(), None, False
    while (last := text.rfind(b'"', 0, end)) >= 0:
        end = last
        while end and text[end - 1] == ord('"'):
            end -= 1
        if (last - end) % 2:
            continue
        if end and text[end - 1] not in before_a_cell:
            break
        last_switch, is_open = end if last_switch is None else last_switch, not is_open
    return last_switch if is_open else None
