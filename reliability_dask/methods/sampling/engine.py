"""One way in to sampling, for `method = "probability"` and for the check after another method."""

from reliability_dask.methods.sampling import assisted, direct
from reliability_dask.methods.sampling.assisted import AssistedSampling
from reliability_dask.methods.sampling.direct import DirectSampling, Leads
from reliability_dask.methods.sampling.estimate import Outcome, Spent
from reliability_dask.methods.sampling.scene import Scene
from reliability_dask.records.steps import Ask, Done, Values

State = AssistedSampling | DirectSampling


def start(scene: Scene, leads: Leads, width: int) -> Ask | Done[Outcome]:
    if scene.settings.surrogate and scene.case.archive is not None and assisted.suits(scene):
        return assisted.start(scene, leads, width)
    return direct.start(scene, leads, Spent())


def advance(scene: Scene, state: State, values: Values, width: int) -> Ask | Done[Outcome]:
    if isinstance(state, AssistedSampling):
        return assisted.advance(scene, state, values, width)
    return direct.advance(scene, state, values)
