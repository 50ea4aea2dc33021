"""The pool of workers, started only when a model run is really needed."""

from collections.abc import Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path

from reliability_dask.clusters import Pool, open_pool, planned_width
from reliability_dask.driver.options import RunOptions
from reliability_dask.models import Model
from reliability_dask.records.findings.evaluation import Cancelled
from reliability_dask.records.inputs.cluster_settings import ClusterSettings


class Workers(ExitStack):
    def __init__(
        self,
        settings: ClusterSettings,
        options: RunOptions,
        models: Sequence[Model],
        job_dir: Path,
        stopping: Cancelled,
    ) -> None:
        super().__init__()
        self.settings = settings
        self.pool: Pool | None = None
        self.in_chain = options.in_chain
        self._options = options
        self._models = models
        self._job_dir = job_dir
        self._stopping = stopping
        self._planned = planned_width(settings)

    @property
    def width(self) -> int:
        # Only the pool itself knows how wide somebody else's cluster is.
        if self.pool is None and self._models and self._options.borrows_workers:
            self.start()
        return self.known_width

    @property
    def known_width(self) -> int:
        return max(1, self.pool.width if self.pool else self._planned)

    def start(self) -> Pool:
        if self.pool is None:
            for model in self._models:
                self.callback(model.release)
            self.pool = self.enter_context(
                open_pool(
                    self.settings,
                    executor=self._options.executor,
                    scheduler=self._options.scheduler,
                    supervised=all(model.supervised for model in self._models),
                    job_dir=self._job_dir,
                )
            )
            # With several models, a waiting child for each in every slot would cost more than it saves.
            first = self._models[0]
            prepare = partial(first.warm_up, self.settings.cores, self.settings.ranks) if first.supervised else None
            self.pool.warm_up(prepare, self._stopping)
        return self.pool
