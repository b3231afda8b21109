"""The progress bar."""

from tqdm import tqdm


def progress_bar(label: str, total: int, unit: str) -> tqdm:
    """A bar on standard error, if that is a terminal. It leaves no line behind."""
    return tqdm(desc=label, total=total, unit=unit, unit_scale=True, leave=False, disable=None)
