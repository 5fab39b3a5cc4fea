# promtool test rules deploy/prometheus/alerts_test.yml
# Each alert must fire for the node "ill", and not for "well", which comes close.
rule_files: [alerts.yml]
evaluation_interval: 1m
tests:
  - interval: 1m
    input_series:
      - {series: 'up{job="x",instance="ill"}', values: 1 0x30}
      - {series: 'xbabel_build_info{job="x",instance="ill"}', values: 1 stale}
      - {series: 'up{job="x",instance="well"}', values: 1x31}
      - {series: 'xbabel_build_info{job="x",instance="well"}', values: 1x31}
    alert_rule_test:
      - alertname: XbabelDown
        eval_time: 30m
        exp_alerts:
          - exp_labels: {severity: critical, job: x, instance: ill}
            exp_annotations:
              summary: "xbabel on ill does not answer"
              description: "Its routes are no longer kept up to date. Look at its log."
  - interval: 1m
    input_series:
      - {series: 'up{job="x",instance="ill",pod="gone"}', values: 1 stale}
      - {series: 'xbabel_build_info{job="x",instance="ill",pod="gone"}', values: 1 stale}
      - {series: 'up{job="x",instance="well",pod="replaced"}', values: 1 stale}
      - {series: 'xbabel_build_info{job="x",instance="well",pod="replaced"}', values: 1 stale}
      - {series: 'up{job="x",instance="well",pod="new"}', values: _ _ 1x29}
      - {series: 'xbabel_build_info{job="x",instance="well",pod="new"}', values: _ _ 1x29}
      - {series: 'up{job="other",instance="printer"}', values: 0x31}
    alert_rule_test:
      - alertname: XbabelDown
        eval_time: 30m
        exp_alerts:
          - exp_labels: {severity: critical, job: x, instance: ill}
            exp_annotations:
              summary: "xbabel on ill does not answer"
              description: "Its routes are no longer kept up to date. Look at its log."
  - interval: 1m
    input_series:
      - {series: 'xbabel_ready{job="x",instance="ill"}', values: 0x31}
      - {series: 'xbabel_ready{job="x",instance="well"}', values: 1x27 0x3}
    alert_rule_test:
      - alertname: XbabelNotReady
        eval_time: 30m
        exp_alerts:
          - exp_labels: {severity: critical, job: x, instance: ill}
            exp_annotations:
              summary: "xbabel on ill is not ready"
              description: "It has no interface to route on, or its node does not forward. `xbabel show status` says why."
  - interval: 1m
    input_series:
      - {series: 'xbabel_neighbours{job="x",instance="ill",interface="eth0"}', values: 0x31}
      - {series: 'xbabel_neighbours{job="x",instance="ill",interface="eth1"}', values: 0x31}
      - {series: 'xbabel_neighbours{job="x",instance="well",interface="eth0"}', values: 0x31}
      - {series: 'xbabel_neighbours{job="x",instance="well",interface="eth1"}', values: 1x31}
    alert_rule_test:
      - alertname: XbabelNoNeighbour
        eval_time: 30m
        exp_alerts:
          - exp_labels: {severity: critical, job: x, instance: ill}
            exp_annotations:
              summary: "ill has no Babel neighbour"
              description: "Check the links, the keys, and that UDP port 6696 is let in."
  - interval: 1m
    input_series:
      - {series: 'xbabel_neighbour_cost{job="x",instance="ill",interface="eth0",neighbour="fe80::1"}', values: 65535x31}
      - {series: 'xbabel_neighbour_cost{job="x",instance="well",interface="eth0",neighbour="fe80::1"}', values: 96x28 65535x2}
    alert_rule_test:
      - alertname: XbabelNeighbourUnreachable
        eval_time: 30m
        exp_alerts:
          - exp_labels: {severity: warning, job: x, instance: ill, interface: eth0, neighbour: "fe80::1"}
            exp_annotations:
              summary: "ill cannot use fe80::1 on eth0"
              description: "The link loses too much, or works in one direction only."
  - interval: 1m
    input_series:
      - {series: 'xbabel_neighbour_reach_ratio{job="x",instance="ill",interface="eth0",neighbour="fe80::1"}', values: 0.5x31}
      - {series: 'xbabel_neighbour_reach_ratio{job="x",instance="well",interface="eth0",neighbour="fe80::1"}', values: 0.9x31}
    alert_rule_test:
      - alertname: XbabelLinkLossy
        eval_time: 30m
        exp_alerts:
          - exp_labels: {severity: warning, job: x, instance: ill, interface: eth0, neighbour: "fe80::1"}
            exp_annotations:
              summary: "ill misses Hellos from fe80::1 on eth0"
              description: "More than a fifth of them are lost."
  - interval: 1m
    input_series:
      - {series: 'xbabel_fast_path_active{job="x",instance="ill"}', values: 1 0x30}
      - {series: 'xbabel_fast_path_active{job="x",instance="well"}', values: 0x31}
    alert_rule_test:
      - alertname: XbabelFastPathLost
        eval_time: 30m
        exp_alerts:
          - exp_labels: {severity: warning, job: x, instance: ill}
            exp_annotations:
              summary: "ill no longer accelerates traffic"
              description: "The kernel forwards it instead. `xbabel show status` says why."
  - interval: 1m
    input_series:
      - {series: 'xbabel_map_used{job="x",instance="ill",map="next_hops"}', values: 95x31}
      - {series: 'xbabel_map_limit{job="x",instance="ill",map="next_hops"}', values: 100x31}
      - {series: 'xbabel_map_used{job="x",instance="well",map="next_hops"}', values: 85x31}
      - {series: 'xbabel_map_limit{job="x",instance="well",map="next_hops"}', values: 100x31}
    alert_rule_test:
      - alertname: XbabelMapNearlyFull
        eval_time: 30m
        exp_alerts:
          - exp_labels: {severity: warning, job: x, instance: ill, map: next_hops}
            exp_annotations:
              summary: "The map next_hops on ill is nearly full"
              description: "What does not fit is forwarded more slowly."
  - interval: 1m
    input_series:
      - {series: 'xbabel_flows{job="x",instance="ill"}', values: 80x31}
      - {series: 'xbabel_flows_limit{job="x",instance="ill"}', values: 100x31}
      - {series: 'xbabel_flows{job="x",instance="well"}', values: 70x31}
      - {series: 'xbabel_flows_limit{job="x",instance="well"}', values: 100x31}
    alert_rule_test:
      - alertname: XbabelFlowTableFull
        eval_time: 30m
        exp_alerts:
          - exp_labels: {severity: warning, job: x, instance: ill}
            exp_annotations:
              summary: "ill is running out of room for offloaded flows"
              description: "The kernel forwards those that do not fit. Raise limits.flows."
  - interval: 1m
    input_series:
      - {series: 'xbabel_limit_refusals_total{job="x",instance="ill",limit="routes"}', values: 0+1x31}
      - {series: 'xbabel_limit_refusals_total{job="x",instance="well",limit="routes"}', values: 7x31}
    alert_rule_test:
      - alertname: XbabelLimitReached
        eval_time: 30m
        exp_alerts:
          - exp_labels: {severity: warning, job: x, instance: ill, limit: routes}
            exp_annotations:
              summary: "ill refuses new routes"
              description: "Find what sends so many, or raise the limit."
  - interval: 1m
    input_series:
      - {series: 'xbabel_refused_routes_total{job="x",instance="ill"}', values: 0+1x31}
      - {series: 'xbabel_refused_routes_total{job="x",instance="well"}', values: 7x31}
    alert_rule_test:
      - alertname: XbabelRoutesRefused
        eval_time: 30m
        exp_alerts:
          - exp_labels: {severity: warning, job: x, instance: ill}
            exp_annotations:
              summary: "The kernel of ill refuses routes"
              description: "The agent's log has the kernel's reason."
  - interval: 1m
    input_series:
      - {series: 'xbabel_repairs_total{job="x",instance="ill",kind="route"}', values: 0+5x31}
      - {series: 'xbabel_repairs_total{job="x",instance="well",kind="route"}', values: 0x25 500x5}
    alert_rule_test:
      - alertname: XbabelRepeatedRepairs
        eval_time: 30m
        exp_alerts:
          - exp_labels: {severity: warning, job: x, instance: ill, kind: route}
            exp_annotations:
              summary: "ill keeps repairing its routes"
              description: "Something else, often a network manager, removes them."
  - interval: 1m
    input_series:
      - {series: 'xbabel_rejected_packets_total{job="x",instance="ill",reason="bad_mac"}', values: 0+15x31}
      - {series: 'xbabel_rejected_packets_total{job="x",instance="well",reason="bad_mac"}', values: 7x31}
    alert_rule_test:
      - alertname: XbabelAuthenticationFailures
        eval_time: 30m
        exp_alerts:
          - exp_labels: {severity: warning, job: x, instance: ill, reason: bad_mac}
            exp_annotations:
              summary: "ill rejects Babel packets (bad_mac)"
              description: "A router on one of its links lacks the key."
  - interval: 1m
    input_series:
      - {series: 'xbabel_last_reload_successful{job="x",instance="ill"}', values: 0x31}
      - {series: 'xbabel_last_reload_successful{job="x",instance="well"}', values: 0x10 1x20}
    alert_rule_test:
      - alertname: XbabelReloadFailed
        eval_time: 30m
        exp_alerts:
          - exp_labels: {severity: warning, job: x, instance: ill}
            exp_annotations:
              summary: "ill refused its new configuration"
              description: "The old one is in force, and a restart would fail. `xbabel show status` has the error."
  - interval: 1m
    input_series:
      - {series: 'xbabel_uplink_up{job="x",instance="ill",interface="wan0",family="ipv4"}', values: 1x10 0x20}
      - {series: 'xbabel_uplink_up{job="x",instance="well",interface="wan0",family="ipv4"}', values: 1x29 0x1}
    alert_rule_test:
      - alertname: XbabelUplinkDown
        eval_time: 30m
        exp_alerts:
          - exp_labels: {severity: warning, job: x, instance: ill, interface: wan0, family: ipv4}
            exp_annotations:
              summary: "The uplink wan0 of ill does not work for ipv4"
              description: "`xbabel show uplinks` says why."
  - interval: 1m
    input_series:
      - {series: 'xbabel_uplink_failures_total{job="x",instance="ill",interface="wan0",family="ipv4"}', values: 0x5 1x5 2x5 3x5 4x10}
      - {series: 'xbabel_uplink_failures_total{job="x",instance="well",interface="wan0",family="ipv4"}', values: 0x10 1x20}
    alert_rule_test:
      - alertname: XbabelUplinkFlapping
        eval_time: 30m
        exp_alerts:
          - exp_labels: {severity: warning, job: x, instance: ill, interface: wan0, family: ipv4}
            exp_annotations:
              summary: "The uplink wan0 of ill keeps failing for ipv4"
              description: "Each change of the plain default ends the masqueraded connections."
  - interval: 1m
    input_series:
      - {series: 'xbabel_uplink_unassigned_prefixes{job="x",instance="ill"}', values: 1x31}
      - {series: 'xbabel_uplink_unassigned_prefixes{job="x",instance="well"}', values: 0x28 1x2}
    alert_rule_test:
      - alertname: XbabelPrefixUnassigned
        eval_time: 30m
        exp_alerts:
          - exp_labels: {severity: warning, job: x, instance: ill}
            exp_annotations:
              summary: "ill cannot tell which uplink a delegated prefix belongs to"
              description: "It is not announced. `xbabel show status` has the remedy."
  - interval: 1m
    input_series:
      - {series: 'xbabel_kubernetes_failing{job="x",instance="ill",part="setup"}', values: 1x31}
      - {series: 'xbabel_kubernetes_failing{job="x",instance="well",part="node"}', values: 0x20 1x10}
    alert_rule_test:
      - alertname: XbabelPodNetworkFailing
        eval_time: 30m
        exp_alerts:
          - exp_labels: {severity: warning, job: x, instance: ill, part: setup}
            exp_annotations:
              summary: "The pod network on ill has a problem with its setup"
              description: "`xbabel show status` says which."
  - interval: 1m
    input_series:
      - {series: 'xbabel_withheld_destinations{job="x",instance="ill"}', values: 2x31}
      - {series: 'xbabel_withheld_destinations{job="x",instance="well"}', values: 1x10 0x20}
    alert_rule_test:
      - alertname: XbabelFastPathDisagrees
        eval_time: 30m
        exp_alerts:
          - exp_labels: {severity: warning, job: x, instance: ill}
            exp_annotations:
              summary: "The fast path of ill disagrees with the kernel"
              description: "The kernel forwards those destinations. `xbabel show status` has both answers."
