import sys

import pytest
from distributed import LocalCluster

from spmsd.pipeline import cluster
from spmsd_client._support.errors import UserError
from tests.support import free_port


def test_a_cluster_that_cannot_do_the_work_gets_a_short_message(tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "WORKER_PATIENCE_S", 0.1)
    monkeypatch.setattr(cluster, "_LOOK_EVERY_S", 0.1)
    options = {"host": "127.0.0.1", "scheduler_port": free_port(), "dashboard_address": None}
    with LocalCluster(n_workers=1, local_directory=tmp_path, **options) as local, local.get_client() as client:

        def opened():
            with cluster.open_cluster(local.scheduler_address):
                pass

        with cluster.open_cluster(local.scheduler_address) as sound:
            assert sound.submit(abs, -2).result() == 2
            client.run(lambda: setattr(sys.modules["spmsd"], "__version__", "0.0"))
            with pytest.raises(UserError, match=r"worker tcp\S+ has spmsd 0\.0; install"):
                opened()
            client.run(lambda: sys.modules.update(spmsd=None))
            with pytest.raises(UserError, match=r"worker tcp\S+ lacks spmsd; install"):
                opened()
            local.scale(0)
            local.sync(local._correct_state)
            for step in (sound.submit(abs, -3).result, opened):
                with pytest.raises(UserError, match="has no workers"):
                    step()
