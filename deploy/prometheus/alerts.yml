# Prometheus alerts for xbabel. They work under any job name.
groups:
  - name: xbabel
    rules:
      - alert: XbabelDown
        # A target that discovery no longer finds has no `up` at all.
        expr: max by (job, instance) (last_over_time(xbabel_build_info[1d])) unless on (job, instance) up == 1
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "xbabel on {{ $labels.instance }} does not answer"
          description: "Its routes are no longer kept up to date. Look at its log."
      - alert: XbabelNotReady
        expr: xbabel_ready == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "xbabel on {{ $labels.instance }} is not ready"
          description: "It has no interface to route on, or its node does not forward. `xbabel show status` says why."
      - alert: XbabelNoNeighbour
        expr: sum by (job, instance) (xbabel_neighbours) == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has no Babel neighbour"
          description: "Check the links, the keys, and that UDP port 6696 is let in."
      - alert: XbabelNeighbourUnreachable
        expr: xbabel_neighbour_cost == 65535
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot use {{ $labels.neighbour }} on {{ $labels.interface }}"
          description: "The link loses too much, or works in one direction only."
      - alert: XbabelLinkLossy
        expr: avg_over_time(xbabel_neighbour_reach_ratio[10m]) < 0.8
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} misses Hellos from {{ $labels.neighbour }} on {{ $labels.interface }}"
          description: "More than a fifth of them are lost."
      - alert: XbabelFastPathLost
        expr: xbabel_fast_path_active == 0 and max_over_time(xbabel_fast_path_active[1d]) == 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} no longer accelerates traffic"
          description: "The kernel forwards it instead. `xbabel show status` says why."
      - alert: XbabelMapNearlyFull
        expr: xbabel_map_used / xbabel_map_limit > 0.9
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The map {{ $labels.map }} on {{ $labels.instance }} is nearly full"
          description: "What does not fit is forwarded more slowly."
      - alert: XbabelFlowTableFull
        expr: xbabel_flows / xbabel_flows_limit > 0.75
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is running out of room for offloaded flows"
          description: "The kernel forwards those that do not fit. Raise limits.flows."
      - alert: XbabelLimitReached
        expr: increase(xbabel_limit_refusals_total[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} refuses new {{ $labels.limit }}"
          description: "Find what sends so many, or raise the limit."
      - alert: XbabelRoutesRefused
        expr: increase(xbabel_refused_routes_total[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "The kernel of {{ $labels.instance }} refuses routes"
          description: "The agent's log has the kernel's reason."
      - alert: XbabelFastPathDisagrees
        expr: xbabel_withheld_destinations > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The fast path of {{ $labels.instance }} disagrees with the kernel"
          description: "The kernel forwards those destinations. `xbabel show status` has both answers."
      - alert: XbabelRepeatedRepairs
        expr: increase(xbabel_repairs_total[15m]) > 10
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} keeps repairing its {{ $labels.kind }}s"
          description: "Something else, often a network manager, removes them."
      - alert: XbabelAuthenticationFailures
        expr: rate(xbabel_rejected_packets_total{reason=~"no_mac|bad_mac|replay"}[5m]) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} rejects Babel packets ({{ $labels.reason }})"
          description: "A router on one of its links lacks the key."
      - alert: XbabelReloadFailed
        expr: xbabel_last_reload_successful == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} refused its new configuration"
          description: "The old one is in force, and a restart would fail. `xbabel show status` has the error."
      - alert: XbabelUplinkDown
        expr: xbabel_uplink_up == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "The uplink {{ $labels.interface }} of {{ $labels.instance }} does not work for {{ $labels.family }}"
          description: "`xbabel show uplinks` says why."
      - alert: XbabelUplinkFlapping
        expr: increase(xbabel_uplink_failures_total[1h]) > 3
        labels: {severity: warning}
        annotations:
          summary: "The uplink {{ $labels.interface }} of {{ $labels.instance }} keeps failing for {{ $labels.family }}"
          description: "Each change of the plain default ends the masqueraded connections."
      - alert: XbabelPrefixUnassigned
        expr: xbabel_uplink_unassigned_prefixes > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot tell which uplink a delegated prefix belongs to"
          description: "It is not announced. `xbabel show status` has the remedy."
      - alert: XbabelPodNetworkFailing
        expr: xbabel_kubernetes_failing == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "The pod network on {{ $labels.instance }} has a problem with its {{ $labels.part }}"
          description: "`xbabel show status` says which."
