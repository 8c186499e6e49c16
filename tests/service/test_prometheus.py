import json
import subprocess
from urllib.parse import urlencode

from spmsd.monitor.alerts import ALERT_NAMES
from tests.monitoring import send_misses
from tests.station import START, http_get, particle
from tests.support import ROOT, free_port, tool, wait_for

FILES = ROOT / "clients/prometheus"


def promtool(*arguments, **options):
    done = subprocess.run([tool("promtool"), *arguments], cwd=FILES, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr


def test_rules_and_configuration():
    promtool("check", "config", "prometheus.yml")
    promtool("test", "rules", "alerts.test.yml")


def test_every_alert_has_a_rule_and_a_row_in_the_manual():
    rules = (FILES / "alerts.yml").read_text()
    manual = (ROOT / "docs/alerts.md").read_text()
    assert [name for name in ALERT_NAMES if name not in rules or f"| `{name}` |" not in manual] == []


def test_a_real_prometheus_scrapes_and_answers_the_dashboards_queries(station, tmp_path):
    station.start()
    config = (FILES / "prometheus.yml").read_text().replace("127.0.0.1:9555", station.http).replace("15s", "250ms")
    (tmp_path / "prometheus.yml").write_text(config.replace("alerts.yml", str(FILES / "alerts.yml")))
    address = f"127.0.0.1:{free_port()}"
    flags = [
        f"--config.file={tmp_path}/prometheus.yml",
        f"--storage.tsdb.path={tmp_path}/data",
        f"--web.listen-address={address}",
    ]

    def values(query):
        for variable, value in (("$instance", station.http), ("$__rate_interval", "1m"), ("$__range", "1h")):
            query = query.replace(variable, value)
        status, body = http_get(f"http://{address}/api/v1/query?{urlencode({'query': query})}")
        assert status in (None, 200, 503), body
        return [row["value"][1] for row in json.loads(body)["data"]["result"]] if status == 200 else []

    with subprocess.Popen([tool("prometheus"), *flags], stderr=subprocess.DEVNULL) as prometheus:
        try:
            wait_for(lambda: values("spmsd_particles_published_total") == ["0"])
            source = 'a "quoted"\nname'
            send_misses(station, (START + seq / 20 for seq in range(0, 1500, 10)), source)
            station.send(particle(seq, source=source) for seq in range(1500) if seq != 7)
            wait_for(lambda: values("spmsd_particles_published_total") == ["1499"])
            wait_for(lambda: values('ALERTS{alertname="SpmsdDataAtRisk",alertstate="firing"}'))
            for panel in json.loads((FILES / "grafana.json").read_text())["panels"]:
                for target in panel["targets"]:
                    assert set(values(target["expr"])) - {"NaN"}, target["expr"]
        finally:
            prometheus.terminate()
    promtool("check", "metrics", input=station.get("/metrics")[1])
