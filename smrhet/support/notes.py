"""The kinds of note that a summary has and a report leaves out. Any other note is a plain string."""


class TableNote(str):
    """It explains a table of the summary, which a report does not have."""


class PredictionNote(str):
    """It advises the integrated prediction interval, which is the one that a report gives."""


def without(notes: list[str], kind: type[str]) -> list[str]:
    """Return the notes that are not of this kind."""
    return [note for note in notes if not isinstance(note, kind)]
