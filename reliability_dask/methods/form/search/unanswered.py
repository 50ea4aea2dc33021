"""A search that has no answer: its best run, and the reason, which has to be true of the runs that it made."""

from collections.abc import Sequence

import numpy as np

from reliability_dask.methods.form.search.convergence import AT_HAND
from reliability_dask.methods.form.search.local import LocalSearch
from reliability_dask.methods.form.search.surface import COLLAPSED, Surface
from reliability_dask.numerics.differences.space import length, lengths
from reliability_dask.records.findings.iteration import BestPoint
from reliability_dask.records.findings.result import Status


def best_point(surface: Surface) -> BestPoint | None:
    """The run that would be the best answer; if none would be one, that with the least height."""
    runs, run = surface.runs, surface.best_run()
    if np.isnan(runs.g).all():
        return None
    run = int(np.nanargmin(surface.sign * runs.g)) if run is None else run
    g = None if runs.g[run] == COLLAPSED else float(runs.g[run])
    return BestPoint(surface.space.to_u(runs.v[run]), surface.sign * length(runs.v[run]), g)


def reason(surface: Surface, searches: Sequence[LocalSearch], is_refuted: bool) -> tuple[Status, str]:
    runs, is_form = surface.runs, surface.objective.radius is None
    known = ~np.isnan(runs.g)
    if not is_form and (runs.g[lengths(runs.v) < (surface.objective.radius or 0.0) + AT_HAND] == COLLAPSED).any():
        return "stalled", (
            "The structure collapses within the target reliability, so the response there has no value and the target "
            'is not met. Use method = "form" to find its β.'
        )
    if is_refuted:
        return "stalled", (
            "The search converged, but it also met a point that beats that answer and could not converge from there. "
            'The limit state may be very rough: try a larger step, or method = "probability".'
        )
    if known.any() and (runs.g[known] == COLLAPSED).all():
        advice = "Check model.collapse, or where the model raises rd.Collapse, and the units."
        return "no-safe-point-found", f"The structure collapsed in every run. {advice}"
    if not runs.stencils and not (runs.g == COLLAPSED).any():
        advice = "Correct the model, or give a start_x where it runs."
        return "model-failed", f"The model gave no value at or around the start point. {advice}"
    ends = [each.target for each in searches if each.progress == "stuck" and each.incumbent is not None]
    if any((lengths(runs.v[~known] - end) < AT_HAND).any() for end in ends):
        return "model-failed", (
            "The model gave no value on the way to the design point, however short the step. Make it run there, narrow "
            "the variables with truncate, or if the structure fails there, say so with model.collapse or rd.Collapse."
        )
    one_sided: Status = "no-failure-found" if (runs.g[known] > 0).all() else "no-safe-point-found"
    if not surface.noise.moved.any() and np.ptp(runs.g[known]) == 0:
        advice = "Check that the model reads its inputs, and prints enough digits."
        return (
            one_sided if is_form else "stalled",
            f"g was {runs.g[known][0]:.6g} wherever the search looked. {advice}",
        )
    if is_form and (surface.sign * runs.g[known] > 0).all():
        what = "No failure was found" if surface.sign > 0 else "No safe point was found"
        return one_sided, (
            f"{what}: g came no nearer to zero than {runs.g[known][np.abs(runs.g[known]).argmin()]:.4g}, out to "
            f"‖u‖ = {lengths(runs.v[known]).max():.3g}. Check the limit state (failure is g ≤ 0) and the variables' "
            "ranges, or give a start_x near failure."
        )
    return "stalled", (
        "The search could not settle on a design point: g may be flat, rough or very noisy there. Print more digits, "
        'try a larger step or another start_x, or use method = "probability", which needs no design point.'
    )
