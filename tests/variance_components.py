"""Variance components of exact log capacities, worked out apart from the package: by quadrature and by REML."""

import itertools

import numpy as np
import pandas as pd
from scipy import optimize, special, stats


def same_group(labels):
    codes = pd.factorize(np.asarray(labels))[0]
    return (codes[:, None] == codes) * 1.0


def default_log_beta_prior(log_beta):
    """A normal of sd 0.5 about ln(0.4) plus a Student's t of 4 degrees and scale 1.25."""
    scale = np.linspace(-12, 12, 481)
    joint = stats.t.logpdf(scale, 4, 0, 1.25) + stats.norm.logpdf(log_beta[:, None], np.log(0.4) + scale, 0.5)
    return special.logsumexp(joint, axis=1)


class WeightsGrid:
    """The posterior of one type's weights under a flat Dirichlet, on a grid, from the dense multivariate normal.

    `groups` has each level's label for each unit, so levels may be nested or crossed. The median is integrated out.
    """

    def __init__(self, logs, groups, log_beta_prior=default_log_beta_prior, cells=None):
        y, cells = np.asarray(logs) - np.mean(logs), cells or (400 if len(groups) == 1 else 48)
        middles = (np.arange(cells) + 0.5) / cells
        sticks = np.array(list(itertools.product(middles, repeat=len(groups))))
        left = np.cumprod(np.column_stack([np.ones(len(sticks)), 1 - sticks]), axis=1)
        self.weights = np.column_stack([sticks * left[:, :-1], left[:, -1]])
        self.log_beta = np.log(y.std()) + np.linspace(-1.5, 3, 181)
        variance, matrices = np.exp(2 * self.log_beta), [*map(same_group, groups), np.eye(len(y))]
        rows, both = [], np.column_stack([y, np.ones(len(y))])
        for weights in self.weights:
            correlation = np.tensordot(weights, matrices, 1)
            (yy, y1), (_, ones) = both.T @ np.linalg.solve(correlation, both)
            precision = ones / variance + 1.5**-2  # of the median, whose prior is centred on the mean
            squares = yy / variance - (y1 / variance) ** 2 / precision
            rows.append(-(squares + np.log(precision) + np.linalg.slogdet(correlation)[1]) / 2 - len(y) * self.log_beta)
        jacobian = np.log(left[:, :-1]).sum(axis=1, keepdims=True)
        self.mass = special.softmax(np.array(rows) + jacobian + log_beta_prior(self.log_beta))

    def means(self):
        return self.mass.sum(axis=1) @ self.weights

    def quantiles(self, level, probabilities=(0.05, 0.5, 0.95)):
        values, index = np.unique(self.weights[:, level].round(9), return_inverse=True)
        mass = np.bincount(index, self.mass.sum(axis=1))
        return np.interp(probabilities, np.cumsum(mass) - mass / 2, values)


def reml(logs, groups, types):
    """The weights by restricted maximum likelihood, with a mean for each type and one variance for all."""
    y, design = np.asarray(logs), pd.get_dummies(np.asarray(types)).to_numpy(dtype=float)
    matrices = [*map(same_group, groups)]

    def loss(roots):
        covariance = np.tensordot(roots**2, matrices, 1) + np.eye(len(y))
        solved = np.linalg.solve(covariance, np.column_stack([design, y]))
        information, pull = design.T @ solved[:, :-1], design.T @ solved[:, -1]
        squares = y @ solved[:, -1] - pull @ np.linalg.solve(information, pull)
        logdets = np.linalg.slogdet(covariance)[1] + np.linalg.slogdet(information)[1]
        return logdets + (len(y) - design.shape[1]) * np.log(squares)

    ratios = np.append(optimize.minimize(loss, np.ones(len(groups)), method="Nelder-Mead").x ** 2, 1.0)
    return ratios / ratios.sum()
