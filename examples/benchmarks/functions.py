"""Test functions on the unit cube, and the data sets that the benchmarks make from them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.stats import qmc


def diamond(X: np.ndarray) -> np.ndarray:
    """Pope et al.'s first function: smooth, and 10 lower inside a diamond."""
    inside = np.abs(X - 0.5).sum(axis=1) <= 0.2
    return np.sin(X[:, 0]) + np.cos(X[:, 1]) + 10 * ~inside


def curved(X: np.ndarray) -> np.ndarray:
    """Pope et al.'s second function: wavy, and 10 higher inside a rectangle and three discs."""
    a, b = X.T
    inside = (a >= 0.25) & (a <= 0.6) & (b >= 0.3) & (b <= 0.6)
    for u, v, radius in (0.25, 0.6, 0.15), (0.6, 0.6, 0.15), (0.4125, 0.3, 0.175):
        inside |= np.hypot(a - u, b - v) <= radius
    return a**2 + 5 * b**2 + 3 * np.cos(10 * a**2 + 5 * b**2) + 10 * inside


def _steps(X: np.ndarray) -> np.ndarray:
    x = X[:, 0]
    return np.sin(5 * x) + np.array([0.0, 1.5, -1.0, 0.8])[np.digitize(x, [0.22, 0.5, 0.81])]


def _chirp(X: np.ndarray) -> np.ndarray:
    return np.sin(2.5 / (X[:, 0] + 0.12)) * np.sqrt(X[:, 0] + 0.05)


def _small_jump(X: np.ndarray) -> np.ndarray:
    return np.sin(4 * X[:, 0]) * np.cos(3 * X[:, 1]) + 0.3 * (X[:, 1] > 0.2 + 0.7 * X[:, 0] ** 2)


def _kink(X: np.ndarray) -> np.ndarray:
    return np.abs(X[:, 0] + 0.6 * X[:, 1] - 0.8) + 0.3 * np.sin(3 * X[:, 1])


def _plateau(X: np.ndarray) -> np.ndarray:
    return np.maximum(0, 1.6 * X[:, 0] * X[:, 1] + 0.5 * X[:, 2] - 0.5) ** 0.5


def _three_regimes(X: np.ndarray) -> np.ndarray:
    a, b = X.T
    sector = np.digitize(np.arctan2(b - 0.45, a - 0.55), [-1.8, 0.3, 2.4]) % 3
    return np.choose(sector, [2 * a * b, 3 + np.sin(7 * a), -2 + b])


def _branin(X: np.ndarray) -> np.ndarray:
    a, b = 15 * X[:, 0] - 5, 15 * X[:, 1]
    bowl = (b - 5.1 * a**2 / (4 * np.pi**2) + 5 * a / np.pi - 6) ** 2
    return bowl + 10 * (1 - 1 / (8 * np.pi)) * np.cos(a) + 10


def _ripples(X: np.ndarray) -> np.ndarray:
    return np.sin(5 * X[:, 0] + 2 * X[:, 1]) + np.cos(4 * X[:, 1] * X[:, 2])


def _friedman(X: np.ndarray) -> np.ndarray:
    a, b, c, d, e = X.T[:5]
    return 10 * np.sin(np.pi * a * b) + 20 * (c - 0.5) ** 2 + 10 * d + 5 * e


def _hidden_jump(X: np.ndarray) -> np.ndarray:
    return X[:, 0] + np.sin(3 * X[:, 3]) + 3 * (X[:, 1] + 0.7 * X[:, 6] > 0.95)


def _ball(X: np.ndarray) -> np.ndarray:
    inside = ((X[:, :3] - [0.3, 0.4, 0.6]) ** 2).sum(axis=1) < 0.17
    return np.where(inside, 3 - 2 * X[:, 3], X[:, 0] * X[:, 1])


def _front(X: np.ndarray) -> np.ndarray:
    return np.tanh(12 * (X[:, 0] - 0.3 - 0.4 * X[:, 1])) + 0.3 * X[:, 1]


class Data(NamedTuple):
    """A training set and its test set."""

    X: np.ndarray
    y: np.ndarray
    X_test: np.ndarray
    y_test: np.ndarray


class Case(NamedTuple):
    """A function, its number of inputs and of runs, and the sd of its noise."""

    function: Callable[[np.ndarray], np.ndarray]
    d: int
    n: int
    noise: float = 0.0

    def data(self, seed: int, tests: int = 512) -> Data:
        """Make a space-filling Latin hypercube design and a Sobol test set."""
        rng = np.random.default_rng(seed)
        X = qmc.LatinHypercube(self.d, optimization="random-cd", rng=rng).random(self.n)
        X_test = qmc.Sobol(self.d, rng=rng).random(tests)
        y, y_test = (self.function(x) + rng.normal(0, self.noise, len(x)) for x in (X, X_test))
        return Data(X, y, X_test, y_test)


CASES = {
    "diamond": Case(diamond, 2, 80),
    "curved": Case(curved, 2, 70),
    "steps": Case(_steps, 1, 80, 0.15),
    "chirp": Case(_chirp, 1, 70, 0.05),
    "small_jump": Case(_small_jump, 2, 80, 0.01),
    "kink": Case(_kink, 2, 50),
    "plateau": Case(_plateau, 3, 80),
    "three_regimes": Case(_three_regimes, 2, 100, 0.1),
    "front": Case(_front, 2, 50),
    "branin": Case(_branin, 2, 35),
    "ripples": Case(_ripples, 3, 80, 0.25),
    "friedman": Case(_friedman, 8, 90, 1.0),
    "hidden_jump": Case(_hidden_jump, 10, 100, 0.05),
    "ball": Case(_ball, 5, 120),
}
