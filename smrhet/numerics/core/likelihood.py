"""What a model must supply to get its maximum, its profile intervals and its posterior.

A subclass of `Likelihood` needs `parameters`, `n_rows`, `at`, `true_values` and `draw_true_values`. Every other member
has a default that suits a model with normal rows whose coefficients are found by generalised least squares.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import ClassVar, Literal, NamedTuple, Protocol

import numpy as np

from ..posterior.skewed import Cumulants
from ..stacks import Array, Tick, no_tick
from .coordinates import Box, Coordinates
from .parameters import Held, Parameter

INNER_TOLERANCE = 1e-7
"""The default ``tolerance`` of `Likelihood.at`. It leaves an error in the log-likelihood that is below rounding."""


class Point(Protocol):
    """The likelihood at one ``theta``. It may compute each member when it is first read; `Evaluation` does not."""

    @property
    def theta(self) -> Array: ...

    @property
    def loglike(self) -> float:
        """What is maximised: the log-likelihood or the restricted one, with all constants."""

    @property
    def llf(self) -> float:
        """The full log-likelihood, even if the restricted one is maximised."""

    @property
    def score(self) -> Array:
        """The gradient of `loglike` in ``theta``."""

    @property
    def information(self) -> Array:
        """The expected information, or another positive semi-definite stand-in for minus the Hessian."""

    @property
    def observed_information(self) -> Array | None:
        """Minus the Hessian, where it has a closed form. Without it, the search learns it from its steps."""

    @property
    def coef(self) -> Array:
        """The coefficients."""

    @property
    def coef_cov(self) -> Array:
        """Their covariance, if the variance parameters are known."""

    @property
    def warm_start(self) -> Array | None:
        """What speeds up the inner iteration at a nearby ``theta``, in a likelihood that has one."""


class Evaluation(NamedTuple):
    """The simplest `Point`, for a likelihood whose derivatives cost little."""

    theta: Array
    loglike: float
    score: Array
    information: Array
    coef: Array
    coef_cov: Array
    observed_information: Array | None = None
    warm_start: Array | None = None

    @property
    def llf(self) -> float:
        return self.loglike


class Mode(NamedTuple):
    """Where an ascent ended."""

    theta: Array
    loglike: float
    information: Array
    converged: bool
    score: Array | None = None
    """It is not 0 for a parameter that is held or at a bound. None if the likelihood failed at the start."""
    warm_start: Array | None = None

    def is_near(self, theta: Array, within: float) -> bool:
        """Whether ``theta`` is ``within`` so many standard errors of the mode."""
        gap = theta - self.theta
        return bool(gap @ self.information @ gap < within**2)


class Conditional(NamedTuple):
    """The posterior given the variance parameters, with a flat prior on the coefficients."""

    theta: Array
    log_marginal: float
    """The log-likelihood with the coefficients integrated out, but for a constant."""
    coef: Array
    coef_cov: Array
    """The mean and the covariance of the coefficients."""
    true_values: Callable[[], Cumulants]
    """Gives the posterior of the rows, on the scale of the linear predictor."""
    warm_start: Array | None = None


class Effort(NamedTuple):
    """How far the core goes with a likelihood. A *gain* is the score times a step: twice the rise that it predicts."""

    gain_tolerance: float
    """An ascent ends at a gain below this, where it is within its square root in standard errors of the mode."""
    profile_gain_tolerance: float
    """The same for a point of a profile."""
    limit_tolerance: float
    """How near the root of the deviance must be to its critical value. A last Newton step squares this error."""
    noise: float
    """The error of the log-likelihood beyond rounding."""
    restart_rows: int
    """Up to this many rows, a profile is also searched from all the starts of the fit, and not only from its modes."""
    nodes: Literal["sampling", "lattice", "composite"]
    """How the posterior is filled: by some hundreds of draws, or by some dozens of points on a lattice or a design."""


CLOSED_FORM = Effort(1e-9, 1e-9, 1e-4, noise=0.0, restart_rows=1000, nodes="sampling")
"""For a likelihood that is exact and cheap."""
ITERATIVE = Effort(1e-8, 1e-4, 0.02, noise=1e-9, restart_rows=0, nodes="lattice")
"""For one whose every value needs an inner iteration, as Laplace's approximation does."""


class Likelihood(ABC):
    """The likelihood of one data set, as a function of ``theta``."""

    parameters: list[Parameter]
    """The coefficients come first, if they are among them."""
    n_rows: int
    effort: ClassVar[Effort] = CLOSED_FORM
    _tick: Tick = staticmethod(no_tick)

    @abstractmethod
    def at(self, theta: Array, warm_start: Array | None = None, tolerance: float = INNER_TOLERANCE) -> Point:
        """The likelihood at ``theta``; a `numpy.linalg.LinAlgError` if it cannot be computed there.

        The other two arguments are for an inner iteration, and a likelihood in closed form ignores them.
        """

    @abstractmethod
    def true_values(self, theta: Array) -> Cumulants:
        """The posterior of each row's linear predictor at ``theta``, with the coefficients integrated out."""

    @abstractmethod
    def draw_true_values(self, theta: Array, rng: np.random.Generator, count: int) -> Array:
        """(count, rows) Joint draws from that posterior."""

    # What the core calls.

    @contextmanager
    def watched(self, tick: Tick) -> Iterator[None]:
        """Within this context, `tick` calls the given function."""
        self._tick = tick
        try:
            yield
        finally:
            del self._tick

    def tick(self) -> None:
        """Tell a progress bar of one more evaluation."""
        self._tick()

    def try_at(self, theta: Array, warm_start: Array | None = None, tolerance: float = INNER_TOLERANCE) -> Point | None:
        """`at`, or None where the likelihood cannot be computed. A search may step there, and then steps back."""
        self.tick()
        try:
            point = self.at(theta, warm_start, tolerance)
            return point if np.isfinite(point.loglike) else None
        except np.linalg.LinAlgError:
            return None

    def rounding(self, loglike: float) -> float:
        """How much of a log-likelihood may be error: some hundreds of units in the last place of each row's term."""
        return 1e-13 * (abs(loglike) + self.n_rows) + self.effort.noise

    # For a likelihood whose ``theta`` is not ``params``, or whose valid values do not fill a box.

    def theta(self, params: Array) -> Array:
        """From the parameters as users see them."""
        return params

    def params(self, theta: Array) -> Array:
        """The inverse of `theta`."""
        return theta

    def theta_from_prior(self, values: Array) -> Array:
        """From values that each have a prior of their own, and may be anywhere between their bounds."""
        return self.theta(values)

    def coordinates(self, theta: Array, held: Held) -> Coordinates:
        """The coordinates for a search near ``theta``."""
        return Box(self.parameters, theta, held)

    # To guide the search.

    def begin(self, theta: Array, held: Held, warm_start: Array | None) -> tuple[Coordinates, Point | None]:
        """The coordinates of an ascent from near ``theta``, and the likelihood at their start."""
        coordinates = self.coordinates(theta, held)
        return coordinates, self.try_at(coordinates.theta(coordinates.start), warm_start)

    def largest_rise(self, theta: Array) -> Array | None:
        """How far one step may raise each entry of ``theta``, in a search in a `Box`; None for any distance."""
        return None

    def first_starts(self) -> list[Array]:
        """Values of ``theta`` from which to search, besides those that a scan of the variances finds."""
        return []

    def further_starts(self, best: Mode) -> list[Array]:
        """The same, once the ``best`` mode so far is known."""
        return []

    def profile_starts(self, near: Mode, held: Held) -> list[Array]:
        """Values of ``theta`` that may lead to another branch of a profile than the one through ``near``."""
        return []

    def unidentified(self) -> list[int]:
        """The positions of the parameters about which these data can say nothing."""
        return []

    # For the posterior.

    def conditional(self, theta: Array, warm_start: Array | None = None) -> Conditional:
        """The posterior given ``theta``. This default takes the likelihood as normal in the coefficients."""
        point = self.at(theta, warm_start)
        log_marginal = point.llf + np.linalg.slogdet(point.coef_cov)[1] / 2
        return Conditional(theta, log_marginal, point.coef, point.coef_cov, partial(self.true_values, theta))

    def draw_at(self, node: Conditional, rng: np.random.Generator, count: int) -> Array:
        """`draw_true_values` at a node of the posterior, whose warm start may save time."""
        return self.draw_true_values(node.theta, rng, count)

    def natural_moments(self, linear: Cumulants) -> tuple[Array, Array]:
        """The mean and the variance of true values on their own scale, from those of their linear predictor."""
        return linear.mean, linear.variance
