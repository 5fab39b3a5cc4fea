"""Metrics and health, and the dashboard and alerts against a real Prometheus."""

import http.client
import json
import re
import socket
import time
from urllib.parse import urlencode

import jsonschema
import pytest
import yaml

from harness import HELLO, wait_until
from harness.agent import REPOSITORY
from harness.cache import tool
from harness.shapes import line

ALERTS = REPOSITORY / "deploy/prometheus/alerts.yml"


def get(node, host, port, path):
    connection = http.client.HTTPConnection(host, port, timeout=60)
    try:
        with node.entered():
            connection.request("GET", path)
        response = connection.getresponse()
        return response.status, response.read().decode()
    except ConnectionRefusedError:
        return None, ""
    finally:
        connection.close()


def add_uplink(lab, agent):
    """It leads to a host that answers probes."""
    near, far = lab.link(agent.node, lab.node("isp"), 99, ("wan", "customer"))
    agent.node.ip(f"route add 0.0.0.0/0 via {far.ip4}")
    agent.reload(uplinks=[{"interface": near.name, "probe": [far.ip4]}])
    wait_until(lambda: agent.show("uplinks")[0]["rtt"], "a probe is answered")


def test_an_agent_without_neighbours_is_healthy_and_ready_beside_silent_clients(lab):
    node = lab.node("a")
    lab.link(node, lab.node("b"))
    lab.xbabel(node, metrics={})
    for _ in range(8):
        node.socket(kind=socket.SOCK_STREAM).connect(("::1", 9669))
    wait_until(lambda: get(node, "::1", 9669, "/readyz") == (200, "ok\n"), "the agent is ready")
    assert get(node, "::1", 9669, "/healthz") == (200, "ok\n")
    assert get(node, "::1", 9669, "/etc/passwd")[0] == 404
    assert get(node, "127.0.0.1", 9669, "/healthz")[0] is None


def test_an_agent_is_ready_only_with_a_babel_interface_that_forwards_unless_it_is_to_have_none(lab):
    node = lab.node("a", forwarding=False)
    agent = lab.xbabel(node, kernel={"set_sysctls": False})
    wait_until(lambda: "no interface that speaks Babel" in agent.http("/readyz")[1], "it says what it lacks")
    assert agent.http("/readyz")[0] == 503 and agent.metric("xbabel_ready") == 0
    lab.link(node, lab.node("b"))
    wait_until(lambda: agent.http("/readyz") == (503, "no Babel interface forwards\n"), "it lacks forwarding")
    node.sysctl("ipv4/ip_forward", 1)
    wait_until(lambda: agent.metric("xbabel_ready") == 1, "it is ready")
    agent.reload(interfaces=[{"name": "to-b", "babel": False}])
    assert agent.http("/readyz") == (200, "ok\n")


def test_a_busy_metrics_port_is_an_error_only_if_it_was_asked_for(lab):
    node = lab.node("a")
    squatter = node.socket(kind=socket.SOCK_STREAM)
    squatter.bind(("::1", 9669))
    squatter.listen()
    agent = lab.xbabel(node, metrics={})
    assert "cannot serve metrics on [::1]:9669: Address already in use" in agent.log()
    agent.stop()
    agent.configure(metrics={"listen": "[::1]:9669"})
    agent.launch()
    assert agent.wait() == 1


def test_the_metrics_are_well_formed_and_documented_and_leave_with_a_neighbour(lab):
    mesh = line(lab, ["xbabel"] * 2, start=False)
    for agent in mesh.routers:
        agent.configure(interfaces=[{"name": "to-*", "hello_interval": HELLO, "type": "tunnel"}])
        agent.start()
    agent = mesh.agent(0)
    mesh.wait_reaches(0, 1)
    add_uplink(lab, agent)
    text = wait_until(
        lambda: "rtt_seconds{" in (text := agent.http("/metrics")[1]) and text, "an RTT is known"
    )
    checked = agent.node.run("promtool", "check", "metrics", input=text)
    assert checked.stdout + checked.stderr == ""
    assert "2001:db8" not in text
    documented = re.findall(r"^\| `(\w+)`", (REPOSITORY / "docs/metrics.md").read_text(), re.MULTILINE)
    assert sorted(re.findall(r"^# TYPE xbabel_(\w+)", text, re.MULTILINE)) == sorted(documented)
    assert agent.metric("xbabel_routes", kind="selected") == 2
    status = agent.show("status")
    assert status["gauges"]["routes"]["ipv6"]["selected"] == {"false": 1, "true": 0}
    assert 0 < status["counters"]["route_writes"] <= agent.metric("xbabel_route_writes_total")

    neighbour = mesh.nodes[1].ports["to-r0"]
    assert neighbour.link_local in text
    neighbour.down()
    wait_until(lambda: neighbour.link_local not in agent.http("/metrics")[1], "the neighbour's series leave")


def test_the_process_s_series_and_those_of_one_unit_have_true_values(lab):
    before = time.time()
    agent = line(lab, ["xbabel"] * 2).agent(0)
    wait_until(lambda: "xbabel_index_bytes " in agent.http("/metrics")[1], "the maps are loaded")
    process = agent.process
    assert before <= agent.metric("process_start_time_seconds") <= time.time()
    assert process.cpu_seconds() <= agent.metric("process_cpu_seconds_total") < process.cpu_seconds() + 10
    assert agent.metric("process_resident_memory_bytes") == pytest.approx(process.memory(), rel=0.2)
    assert agent.metric("process_virtual_memory_bytes") >= agent.metric("process_resident_memory_bytes")
    assert agent.metric("process_open_fds") == pytest.approx(process.descriptors(), abs=5)
    assert agent.metric("process_max_fds") > agent.metric("process_open_fds")
    assert agent.metric("xbabel_index_limit_bytes") == agent.metric("xbabel_map_limit", map="index_bytes")
    assert agent.metric("xbabel_map_entries_limit", map="index_bytes") == 0
    assert agent.metric("xbabel_map_entries", map="ports") == agent.metric("xbabel_map_used", map="ports") > 0


def test_the_dashboard_s_rows_list_their_panels():
    panels = json.loads((REPOSITORY / "grafana/xbabel.json").read_text())["panels"]
    assert {json.dumps(panel.get("panels")) for panel in panels if panel["type"] == "row"} == {"[]"}


@pytest.mark.slow
def test_the_dashboard_follows_grafana_s_schema():
    validator = jsonschema.Draft7Validator(json.loads(tool("dashboard.schema.json").read_text()))
    dashboard = json.loads((REPOSITORY / "grafana/xbabel.json").read_text())
    validator.validate(dashboard)
    del dashboard["panels"][0]["panels"]
    assert not validator.is_valid(dashboard)


def test_the_alerts_pass_their_unit_tests(lab):
    tests = ALERTS.with_name("alerts_test.yml")
    lab.node("a").run("promtool", "test", "rules", tests)
    tested = {
        case["alertname"]
        for test in yaml.safe_load(tests.read_text())["tests"]
        for case in test["alert_rule_test"]
    }
    assert tested == {rule["alert"] for rule in yaml.safe_load(ALERTS.read_text())["groups"][0]["rules"]}


def test_every_panel_and_alert_finds_data_in_prometheus(lab):
    mesh = line(lab, ["xbabel"] * 3, start=False)
    for agent in mesh.routers:
        interfaces = [{"name": "to-*", "hello_interval": HELLO, "type": "tunnel"}]
        agent.configure(interfaces=interfaces, metrics={"listen": ":9669"})
        agent.start()
    mesh.stream(0, 2).flow()
    add_uplink(lab, mesh.agent(1))

    node = mesh.nodes[1]
    targets = ["[::1]:9669", "198.19.1.1:9669"]
    settings = {
        "global": {"scrape_interval": "1s", "evaluation_interval": "1s"},
        "rule_files": [str(ALERTS)],
        "scrape_configs": [{"job_name": "routers", "static_configs": [{"targets": targets}]}],
    }
    (node.directory / "prometheus.yml").write_text(json.dumps(settings))
    node.spawn(
        "prometheus",
        f"--config.file={node.directory}/prometheus.yml",
        f"--storage.tsdb.path={node.directory}/tsdb",
        "--web.listen-address=127.0.0.1:9090",
    )

    def api(path, **parameters):
        status, body = get(node, "127.0.0.1", 9090, f"/api/v1/{path}?{urlencode(parameters)}")
        assert status == 200, f"{parameters}: {body}"
        return json.loads(body)["data"]

    def has_data(query):
        return any(series["value"][1] != "NaN" for series in api("query", query=query)["result"])

    wait_until(lambda: get(node, "127.0.0.1", 9090, "/-/ready")[0] == 200, "Prometheus is ready")
    dashboard = json.loads((REPOSITORY / "grafana/xbabel.json").read_text())
    variables = {variable["name"]: variable for variable in dashboard["templating"]["list"]}
    metric, label = re.fullmatch(r"label_values\((\w+), (\w+)\)", variables["node"]["query"]).groups()
    wait_until(lambda: set(api(f"label/{label}/values", **{"match[]": metric})) == set(targets), "two nodes")

    for panel in (panel for panel in dashboard["panels"] if panel["type"] != "row"):
        assert panel["datasource"]["uid"] == "${datasource}" and panel["targets"]
        for target in panel["targets"]:
            query = target["expr"].replace("$__rate_interval", "1m").replace("$__range", "1h")
            assert "$node" in query
            query = query.replace("$node", variables["node"]["allValue"])
            wait_until(lambda: has_data(query), f"\"{panel['title']}\" has data for {query}")

    # No alert fires on a healthy network, but each must be looking at series that exist.
    def evaluated_rules():
        rules = api("rules")["groups"][0]["rules"]
        return all(rule["health"] == "ok" for rule in rules) and rules

    for rule in wait_until(evaluated_rules, "the alerts are evaluated"):
        selectors = re.findall(r"xbabel_\w+(?:{.*?})?", rule["query"])
        if selectors == ["xbabel_kubernetes_failing"]:
            continue  # only a pod network has it: pod_network/test_nodes.py
        assert selectors and all(map(has_data, selectors)) and rule["state"] != "firing", rule
