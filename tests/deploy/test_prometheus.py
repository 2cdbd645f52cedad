"""The metrics and the shipped alert rules, as Prometheus's own tool judges them."""

import json
import re
import subprocess

import pytest

from adapter.core.market.alarms import RaiseAlarm
from adapter.service.upkeep.gauges import render_metrics
from tests.support.programs import DEPLOY, program

RULES = DEPLOY / "prometheus-alerts.yaml"
# Two daemons of one node, of which "a" leads. A metric has a value for each.
HEALTHY = {
    "up": (1, 1),
    "tieline_ready": (1, 1),
    "tieline_leader": (1, 0),
    "tieline_database_up": (1, 1),
    "tieline_gate_overdue_seconds": (0, 0),
    "tieline_clock_behind_seconds": (0, 0),
    "tieline_alarms": (0, 0),
    'tieline_alarms severity="critical"': (0, 0),
}


def promtool(*arguments, text=None):
    done = subprocess.run([program("promtool"), *arguments], input=text, capture_output=True)
    assert done.returncode == 0, (done.stdout + done.stderr).decode()


def alarm_samples(office):
    return dict(re.findall(r"\ntieline_alarms(\S*) (\S+)", render_metrics(office.node).decode()))


def test_alarms_are_counted_by_severity_and_in_all(desk):
    office = desk("hu-hr-daily")
    labels = "", '{severity="critical"}', '{severity="warning"}', '{severity="notice"}'
    assert alarm_samples(office) == dict.fromkeys(labels, "0.0")
    for name in "clock", "a-new-topic/x", "folder/x":
        office.act(RaiseAlarm(alarm=name, reason="a test"))
    assert alarm_samples(office) == dict(zip(labels, ("3.0", "2.0", "1.0", "0.0"), strict=True))


def test_promtool_accepts_the_metrics_and_the_rules_name_no_others(desk):
    metrics = render_metrics(desk("hu-hr-daily").node)
    promtool("check", "metrics", text=metrics)
    promtool("check", "rules", RULES)
    served = re.findall(r"# TYPE (\w+)", metrics.decode())
    assert set(re.findall(r"tieline_\w+", RULES.read_text())) <= set(served)


@pytest.mark.parametrize(
    ("changes", "alerts"),
    [
        ({}, {}),
        ({"tieline_alarms": (2, 2), 'tieline_alarms severity="critical"': (2, 2)}, {"Alarm": "critical"}),
        ({"tieline_alarms": (1, 1), 'tieline_alarms severity="notice"': (1, 1)}, {"Alarm": "notice"}),
        (dict.fromkeys(HEALTHY, ()), {"NotScraped": "critical"}),
        (dict.fromkeys(HEALTHY, ()) | {"up": (0,)}, {"Down": "critical", "DaemonDown": "warning"}),
        ({"up": (1, 0)}, {"DaemonDown": "warning"}),
        ({"tieline_ready": (0, 1)}, {"NotDeciding": "critical", "DaemonDown": "warning"}),
        ({"tieline_leader": (0, 0)}, {"NotDeciding": "critical"}),
        ({"tieline_database_up": (0, 0)}, {"DatabaseDown": "critical"}),
        ({"tieline_gate_overdue_seconds": (31, 31)}, {"GateOverdue": "critical"}),
        ({"tieline_clock_behind_seconds": (5, 0)}, {"ClockBehind": "critical"}),
        ({'tieline_outbox_age_seconds channel="push"': (901, 901)}, {"DeliveryLate": "warning"}),
        ({'tieline_outbox_age_seconds channel="mades"': (901, 901)}, {}),
    ],
    ids=lambda value: "+".join(value)[:40],
)  # fmt: skip
def test_each_fault_fires_its_alerts_once_and_no_others(tmp_path, changes, alerts):
    series = [
        {
            "series": f'{name}{{job="tieline",instance="{daemon}",{labels}}}',
            "values": f"{value}+0x10",
        }
        for metric, values in (HEALTHY | changes).items()
        for name, _, labels in [metric.partition(" ")]
        for daemon, value in zip("ab", values, strict=False)
    ]
    firing = {
        "expr": 'count by (alertname, severity) (ALERTS{alertstate="firing"})',
        "eval_time": "10m",
        "exp_samples": [
            {"labels": f'{{alertname="Tieline{name}",severity="{severity}"}}', "value": 1}
            for name, severity in alerts.items()
        ],
    }
    case = {"interval": "1m", "input_series": series, "promql_expr_test": [firing]}
    # JSON is YAML too.
    (tmp_path / "test.yaml").write_text(json.dumps({"rule_files": [str(RULES)], "tests": [case]}))
    promtool("test", "rules", tmp_path / "test.yaml")
