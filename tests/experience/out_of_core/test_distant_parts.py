"""Parts that are kept elsewhere behave as parts in memory do."""

import numpy as np
import pytest

from bayesrate.errors import BayesrateWarning, InputError, caution
from bayesrate.experience.out_of_core.distant_parts import DistantParts
from bayesrate.experience.out_of_core.workplace import Cluster, Workplace

distributed = pytest.importorskip("distributed")
LOCAL = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}


@pytest.fixture(params=["threads", "cluster"])
def parts(request):
    def ranges(workplace):
        return DistantParts(workplace, workplace.keep(np.arange, [3, 1, 100_000]))

    if request.param == "threads":
        yield ranges(Workplace(Cluster()))
        return
    with distributed.LocalCluster(n_workers=1, processes=False, **LOCAL) as cluster:
        workplace = Workplace(Cluster(cluster.scheduler_address))
        yield ranges(workplace)
        workplace.close()


def test_results_come_in_order_and_errors_and_warnings_reach_the_caller(parts):
    def doubtful(part):
        caution("A doubt.", f"{len(part)} rows.")

    def refusing(part):
        raise InputError("No.")

    assert parts.map(np.add, 1).gather(np.sum) == [6, 1, 5_000_050_000]
    for way in (parts.map, parts.gather):
        with pytest.warns(BayesrateWarning) as caught:
            way(doubtful)
        said = [str(each.message) for each in caught if each.category is BayesrateWarning]
        assert said == ["A doubt.", "3 rows.", "1 rows.", "100000 rows."]
        with pytest.raises(InputError, match=r"^No\.$"):
            way(refusing)
    if client := parts.workplace.client:  # Dask spills by these sizes.
        assert client.nbytes(summary=False)[parts.kept[2].key] == pytest.approx(800_000, rel=0.01)


def test_a_scheduler_that_is_gone():
    with distributed.LocalCluster(n_workers=1, processes=False, **LOCAL) as cluster:
        with distributed.Client(cluster, set_as_default=False) as client:
            workplace = Workplace(Cluster(client))
            parts = DistantParts(workplace, workplace.keep(np.arange, [3]))
        with pytest.raises(InputError, match="scheduler is gone"):
            parts.gather(len)
