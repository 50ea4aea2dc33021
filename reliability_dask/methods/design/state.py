"""What a design knows between one batch and the next."""

import math
from dataclasses import field
from typing import Any

import numpy as np

from reliability_dask.methods.design.costs import Medians
from reliability_dask.methods.design.modes import FollowedMode
from reliability_dask.methods.design.runs import RunLog
from reliability_dask.methods.form.findings import Location
from reliability_dask.records.arrays import Mask, Matrix, Vector
from reliability_dask.records.design import DesignStep
from reliability_dask.records.plain import plain

FIRST_RADIUS = 8.0  # in units of size: a factor of 3.3


@plain
class TrialResult:
    """A design on which whole searches have been run."""

    design: Vector
    location: Location
    own_betas: Vector  # by limit state: infinite where g never changed sign, and NaN where the search failed
    betas: Vector  # by requirement
    costs: Vector  # the objective, and the margins of the rules
    is_kept: Mask  # by rule
    edge_errors: Vector  # by requirement: the ± of a β that lies on a jump or the edge of collapse, else NaN
    is_checked: bool  # as far as the study asks: on few workers the checks wait for the answer
    at_median: Vector  # g by limit state, if the mode that governs at the median point is accounted for, else NaN

    @property
    def has_failed(self) -> bool:
        return bool(np.isnan(self.own_betas).any() or np.isnan(self.betas).any() or np.isnan(self.costs).any())


@plain
class RecentSteps:
    """The steps since the last trial."""

    steps: int = 0
    poor: int = 0  # those that the local models predicted badly, or whose runs failed
    error: float = math.inf  # of the local models at the last, before its runs, over that allowed
    has_settled: bool = False  # the last was of single runs, after which comes a trial


@plain
class DesignState:
    design: Vector  # the centre of the trust region
    log: RunLog
    medians: Medians
    shifts: Vector  # by requirement: what a whole search's β was above the local models'
    misses: Vector  # likewise: how often its β was not the one expected
    by_trials: Mask  # likewise: no local model of g holds, so its β is modelled on the trials alone
    has_edge: Mask  # likewise: beside its modes it has an edge, whose β is modelled on the trials that met it
    ruled_out: Matrix  # choices that a single run has shown to fail
    screened: Matrix  # choices that have had such a run, whatever it showed
    modes: tuple[FollowedMode, ...] = ()
    radius: float = FIRST_RADIUS
    trials: tuple[TrialResult, ...] = ()
    path: tuple[DesignStep, ...] = ()
    stencils: int = 0  # so far
    recent: RecentSteps = field(default_factory=RecentSteps)
    has_stalled: bool = False  # steps have failed to settle before, so from now on the searches lead
    has_branches: bool = False  # a limit state that is one number is taken for the least of several
    noise: float = 0.0  # in β, as the model's printed digits or a search have shown it
    rate: float = math.nan  # of g by the only size at the worst point, as local models last had it

    @property
    def rests_on_trials(self) -> Mask:
        return self.by_trials | self.has_edge

    def trial_at(self, design: Vector) -> TrialResult | None:
        return next((trial for trial in self.trials if np.array_equal(trial.design, design)), None)


@plain
class Designing:
    state: DesignState
    waiting: Any  # what the batch that is out is for: a step, a trial, or the screening of choices
