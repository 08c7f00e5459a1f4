# For "promtool test rules". Each case lists every alert that fires, so the series named "fine" must raise none.
rule_files: [../../monitoring/alerts.yml]
evaluation_interval: 1m

tests:
  - name: a signer that is down for more than one scrape
    interval: 1m
    input_series:
      - { series: 'up{job="pawl", instance="down"}', values: 1 0 0 0 }
      - { series: 'up{job="pawl", instance="fine"}', values: 1 1 1 0 }
    promql_expr_test:
      - expr: &firing count by (alertname, instance) (ALERTS{alertstate="firing"})
        eval_time: 3m
        exp_samples: [{ labels: '{alertname="PawlDown", instance="down"}', value: 1 }]

  - name: no signer at all
    promql_expr_test:
      - { expr: *firing, eval_time: 2m, exp_samples: [{ labels: '{alertname="PawlDown"}', value: 1 }] }

  - name: a halt, at once and with its message
    interval: 1m
    input_series:
      - { series: 'pawl_halted{validator="hub"}', values: 0 1 }
    alert_rule_test:
      - { alertname: PawlHalted, eval_time: 0m }
      - alertname: PawlHalted
        eval_time: 1m
        exp_alerts:
          - exp_labels: { validator: hub, severity: critical }
            exp_annotations:
              summary: hub is halted
              description: Another signer may hold its key. Read the reason in "pawl status" before you resume it.

  - name: refusals, but neither stale ones nor old ones
    interval: 1m
    input_series:
      - &up { series: 'up{job="pawl"}', values: 1x20 }
      - { series: 'pawl_requests_total{instance="once", outcome="conflict"}', values: 0x18 1 1 }
      - { series: 'pawl_requests_total{instance="first scrape", outcome="conflict"}', values: _x19 1 1 }
      - { series: 'pawl_requests_total{instance="disk", outcome="unavailable"}', values: 0x18 1 1 }
      - { series: 'pawl_requests_total{instance="fine", outcome="conflict"}', values: 0 1x19 }
      - { series: 'pawl_requests_total{instance="fine", outcome="stale"}', values: 0+100x20 }
    promql_expr_test:
      - expr: *firing
        eval_time: 20m
        exp_samples:
          - { labels: '{alertname="PawlConflict", instance="once"}', value: 1 }
          - { labels: '{alertname="PawlConflict", instance="first scrape"}', value: 1 }
          - { labels: '{alertname="PawlRefusing", instance="disk"}', value: 1 }

  - name: signatures that stopped or never began, and missed blocks
    interval: 1m
    input_series:
      - *up
      - { series: 'pawl_last_signature_age_seconds{instance="stopped"}', values: 5+60x5 }
      - { series: 'pawl_store_up{instance="never"}', values: 1x5 }
      - { series: 'pawl_blocks_missed_total{instance="missing", reason="late"}', values: 0+1x5 }
      - { series: 'pawl_blocks_missed_total{instance="missing", reason="refused"}', values: 0+1x5 }
      - { series: 'pawl_store_up{instance="fine"}', values: 1x5 }
      - { series: 'pawl_last_signature_age_seconds{instance="fine"}', values: 5 65 5 5 5 65 }
      - { series: 'pawl_blocks_missed_total{instance="fine", reason="late"}', values: 0 0 1 1 2 2 }
    promql_expr_test:
      - expr: *firing
        eval_time: 5m
        exp_samples:
          - { labels: '{alertname="PawlNotSigning", instance="stopped"}', value: 1 }
          - { labels: '{alertname="PawlNotSigning", instance="never"}', value: 1 }
          - { labels: '{alertname="PawlMissingBlocks", instance="missing"}', value: 1 }

  - name: parts that stay down, but none that has just gone down
    interval: 1m
    input_series:
      - *up
      - { series: 'pawl_key_up{instance="down"}', values: 0x12 }
      - { series: 'pawl_store_up{instance="down"}', values: 0x12 }
      - { series: 'pawl_node_connected{instance="down"}', values: 0x12 }
      - { series: 'pawl_client_connected{instance="down"}', values: 0x12 }
      - { series: 'pawl_watch_up{instance="down"}', values: 0x12 }
      - { series: 'pawl_reload_ok{instance="down"}', values: 0x12 }
      - { series: 'pawl_key_up{instance="fine"}', values: 1x11 0 }
      - { series: 'pawl_store_up{instance="fine"}', values: 1x11 0 }
      - { series: 'pawl_node_connected{instance="fine"}', values: 1x11 0 }
      - { series: 'pawl_client_connected{instance="fine"}', values: 1x11 0 }
      - { series: 'pawl_watch_up{instance="fine"}', values: 1x11 0 }
      - { series: 'pawl_reload_ok{instance="fine"}', values: 1x11 0 }
    promql_expr_test:
      - expr: *firing
        eval_time: 12m
        exp_samples:
          - { labels: '{alertname="PawlKeyDown", instance="down"}', value: 1 }
          - { labels: '{alertname="PawlStoreDown", instance="down"}', value: 1 }
          - { labels: '{alertname="PawlNodeDisconnected", instance="down"}', value: 1 }
          - { labels: '{alertname="PawlClientDisconnected", instance="down"}', value: 1 }
          - { labels: '{alertname="PawlWatchDown", instance="down"}', value: 1 }
          - { labels: '{alertname="PawlReloadRefused", instance="down"}', value: 1 }

  - name: refusing, heights that end the signing, and a share that the chain needs
    interval: 1m
    input_series:
      - *up
      - { series: 'pawl_refusing{instance="refusing"}', values: 1x12 }
      - { series: 'pawl_state_above_chain{instance="above"}', values: 1x12 }
      - { series: 'pawl_stop_height{instance="near"}', values: 5000x12 }
      - { series: 'pawl_last_height{instance="near"}', values: 4001x12 }
      - { series: 'pawl_voting_power_ratio{instance="third"}', values: 0.3333333333333333x12 }
      - { series: 'pawl_refusing{instance="fine"}', values: 0x11 1 }
      - { series: 'pawl_state_above_chain{instance="fine"}', values: 0x11 1 }
      - { series: 'pawl_stop_height{instance="fine"}', values: 5000x12 }
      - { series: 'pawl_last_height{instance="fine"}', values: 4000x12 }
      - { series: 'pawl_voting_power_ratio{instance="fine"}', values: 0.33x12 }
    promql_expr_test:
      - expr: *firing
        eval_time: 12m
        exp_samples:
          - { labels: '{alertname="PawlRefusingEverything", instance="refusing"}', value: 1 }
          - { labels: '{alertname="PawlStateAboveChain", instance="above"}', value: 1 }
          - { labels: '{alertname="PawlStopHeightNear", instance="near"}', value: 1 }
          - { labels: '{alertname="PawlChainNeedsValidator", instance="third"}', value: 1 }

  - name: one signature in ten is slow
    interval: 1m
    input_series:
      - *up
      - { series: 'pawl_sign_duration_seconds_bucket{instance="slow", phase="total", le="0.25"}', values: 0+9x15 }
      - { series: 'pawl_sign_duration_seconds_bucket{instance="slow", phase="total", le="1"}', values: 0+10x15 }
      - { series: 'pawl_sign_duration_seconds_bucket{instance="slow", phase="total", le="+Inf"}', values: 0+10x15 }
      - { series: 'pawl_sign_duration_seconds_bucket{instance="fine", phase="total", le="0.25"}', values: 0+10x15 }
      - { series: 'pawl_sign_duration_seconds_bucket{instance="fine", phase="total", le="+Inf"}', values: 0+10x15 }
    promql_expr_test:
      - {
          expr: *firing,
          eval_time: 15m,
          exp_samples: [{ labels: '{alertname="PawlSlow", instance="slow"}', value: 1 }],
        }

  - name: certificates of one day with 2, 4 and 7 hours left
    interval: 1m
    input_series:
      - *up
      - { series: 'pawl_certificate_expiry_timestamp_seconds{instance="2"}', values: "7200" }
      - { series: 'pawl_certificate_lifetime_seconds{instance="2"}', values: "86400" }
      - { series: 'pawl_certificate_expiry_timestamp_seconds{instance="4"}', values: "14400" }
      - { series: 'pawl_certificate_lifetime_seconds{instance="4"}', values: "86400" }
      - { series: 'pawl_certificate_expiry_timestamp_seconds{instance="7"}', values: "25200" }
      - { series: 'pawl_certificate_lifetime_seconds{instance="7"}', values: "86400" }
    promql_expr_test:
      - expr: *firing
        eval_time: 1m
        exp_samples:
          - { labels: '{alertname="PawlCertificateExpiring", instance="2"}', value: 1 }
          - { labels: '{alertname="PawlCertificateExpiring", instance="4"}', value: 1 }
          - { labels: '{alertname="PawlCertificateExpiringNow", instance="2"}', value: 1 }

  - name: cosigners that are missing or send bad shares, but not one that restarts
    interval: 1m
    input_series:
      - *up
      - { series: 'pawl_cosigners_spare{instance="few"}', values: 1 0 -1x10 }
      - { series: 'pawl_cosigners_spare{instance="fine"}', values: 0x12 }
      - { series: 'pawl_cosigner_up{instance="down"}', values: 1 0x10 }
      - { series: 'pawl_cosigner_up{instance="fine"}', values: 1x7 0x3 }
      - { series: 'pawl_cosigner_bad_shares_total{instance="bad"}', values: 0x8 1 1 }
      - { series: 'pawl_cosigner_bad_shares_total{instance="fine"}', values: 0x10 }
    promql_expr_test:
      - expr: *firing
        eval_time: 10m
        exp_samples:
          - { labels: '{alertname="PawlTooFewCosigners", instance="few"}', value: 1 }
          - { labels: '{alertname="PawlCosignerDown", instance="down"}', value: 1 }
          - { labels: '{alertname="PawlBadShare", instance="bad"}', value: 1 }

  - name: certificates with 6, 29 and 31 days left
    interval: 1m
    input_series:
      - *up
      - { series: 'pawl_certificate_expiry_timestamp_seconds{instance="6"}', values: "518400" }
      - { series: 'pawl_certificate_expiry_timestamp_seconds{instance="29"}', values: "2505600" }
      - { series: 'pawl_certificate_expiry_timestamp_seconds{instance="fine"}', values: "2678400" }
    promql_expr_test:
      - expr: *firing
        eval_time: 1m
        exp_samples:
          - { labels: '{alertname="PawlCertificateExpiring", instance="29"}', value: 1 }
          - { labels: '{alertname="PawlCertificateExpiring", instance="6"}', value: 1 }
          - { labels: '{alertname="PawlCertificateExpiringNow", instance="6"}', value: 1 }
