"""One way in to sampling, for `method = "probability"` and for the check after another method."""

from reliability_dask.methods.sampling import assisted, direct
from reliability_dask.methods.sampling.assisted import AssistedSampling
from reliability_dask.methods.sampling.direct import DirectSampling, Leads
from reliability_dask.methods.sampling.estimate import Outcome, Spent
from reliability_dask.methods.sampling.scene import Scene
from reliability_dask.records.case import Case
from reliability_dask.records.sampling import EstimateSoFar
from reliability_dask.records.steps import Ask, Done, Values

State = AssistedSampling | DirectSampling


def start(scene: Scene, leads: Leads, width: int) -> Ask | Done[Outcome]:
    if scene.case.archive is not None and assisted.suits(scene):
        return assisted.start(scene, leads, width)
    return direct.start(scene, leads, Spent())


def advance(scene: Scene, state: State, values: Values, width: int) -> Ask | Done[Outcome]:
    if isinstance(state, AssistedSampling):
        return assisted.advance(scene, state, values, width)
    return direct.advance(scene, state, values)


def uses_surrogate(case: Case) -> bool:
    """Whether the case's method begins by learning from all the model's runs."""
    return case.analysis.traits.is_sampled and assisted.suits(Scene(case))


def estimate_so_far(state: object) -> EstimateSoFar | None:
    """None before the first batch that counts, and for the state of anything but sampling."""
    if not isinstance(state, State) or not state.spent.history:
        return None
    _, probability, lower, upper = state.spent.history[-1]
    return EstimateSoFar(failure_probability=probability, lower=lower, upper=upper)
