"""Long work in blocks: a progress bar, joblib, and seeds that do not depend on who runs a block."""

import io
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import islice
from typing import Literal, TypeAlias, TypeVar

import numpy as np
from joblib import Parallel, delayed, effective_n_jobs
from tqdm import tqdm

Seed: TypeAlias = int | np.random.Generator | np.random.SeedSequence | None
"""What users pass as ``rng``: a seed, a NumPy generator, or None for fresh randomness."""
_T = TypeVar("_T")
_Call: TypeAlias = tuple[Callable[..., _T], tuple[object, ...], dict[str, object]]
"""A function with its arguments, as joblib's ``delayed`` records them."""
MOST_REPLICATES = 10**7
"""The limit on the number of replicates or draws that a user may ask for."""
_CALLS_PER_WORKER = 8
"""Where results come back only as whole lists, more calls at a time keep workers busier, and take more memory."""
_bars_shown: bool | Literal["auto"] = "auto"
"""The setting of `show_progress`."""


def seeds(rng: Seed, count: int) -> list[np.random.SeedSequence]:
    """Derive ``count`` independent random streams from ``rng``, one for each block."""
    try:
        entropy = np.random.default_rng(rng).integers(2**63, size=2)
    except (TypeError, ValueError):
        raise ValueError(f"rng must be None, a seed of 0 or more, or a NumPy Generator; got {rng!r}.") from None
    return np.random.SeedSequence(entropy.tolist()).spawn(count)


def _in_order(calls: Iterator[_Call[_T]], n_jobs: int | None) -> Iterator[_T]:
    """Run the calls on ``n_jobs`` workers and yield their results in order, without holding all of them at once."""
    plain = Parallel(n_jobs)
    try:
        streaming = Parallel(n_jobs, return_as="generator")
    except ValueError:  # a back end, such as "multiprocessing", that returns only whole lists
        with plain:
            while some := list(islice(calls, _CALLS_PER_WORKER * effective_n_jobs(n_jobs))):
                yield from plain(some)
    else:
        yield from streaming(calls)


def show_progress(shown: bool | Literal["auto"] = "auto") -> None:
    """Switch every progress bar on or off, for the rest of the session.

    That includes the bars of calls which have no ``progress`` argument, such as ``summary()`` and ``conf_int()``. A bar
    appears only once its work has taken a second, and never in a call with ``progress=False``.

    Parameters
    ----------
    shown : bool or "auto", default "auto"
        False hides all bars. ``"auto"``, which is how a session starts, shows them in a terminal or a notebook, and not
        where the output goes to a file or to another program. True shows them there too.

    Examples
    --------
    >>> import smrhet
    >>> smrhet.show_progress(False)
    >>> smrhet.show_progress("auto")
    """
    global _bars_shown
    if not (isinstance(shown, bool) or shown == "auto"):
        raise ValueError(f"shown must be True, False or 'auto'; got {shown!r}.")
    _bars_shown = shown


def _bars_are_wanted() -> bool:
    """Whether the setting of `show_progress` asks for bars in the present output."""
    # A program without a console has None for sys.stderr, and others may have closed it.
    if sys.stderr is None or getattr(sys.stderr, "closed", False):
        return False
    if _bars_shown != "auto":
        return _bars_shown
    is_notebook = type(sys.stderr).__module__.startswith("ipykernel")
    return is_notebook or (hasattr(sys.stderr, "isatty") and sys.stderr.isatty())


def bar(label: str, progress: bool, count: int | None = None, unit: str = " steps") -> tqdm:
    """A bar that appears only once the work has taken a second. Without ``count`` it shows the steps so far."""
    shown = progress and _bars_are_wanted()
    bar_file = sys.stderr if shown else io.StringIO()
    return tqdm(total=count, desc=label, unit=unit, delay=1, disable=not shown, leave=False, file=bar_file)


def run(
    function: Callable[..., _T],
    tasks: Iterable[tuple[object, ...]],
    count: int,
    *,
    n_jobs: int | None,
    progress: bool,
    label: str,
) -> Iterator[_T]:
    """Yield ``function(*task)`` for each of the ``count`` tasks in order, with a progress bar named ``label``."""
    with bar(label, progress, count, "block") as shown:
        for result in _in_order((delayed(function)(*task) for task in tasks), n_jobs):
            shown.update()
            yield result


def join(parts: Sequence[Mapping[str, np.ndarray]]) -> dict[str, np.ndarray]:
    """Concatenate the named arrays of several blocks."""
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
