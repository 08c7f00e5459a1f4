groups:
  - name: pawl
    rules:
      - alert: PawlDown
        expr: up{job="pawl"} == 0 or absent(up{job="pawl"})
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: The signer does not answer
          description: Run "systemctl status pawl", then "pawl doctor".

      - alert: PawlHalted
        expr: pawl_halted == 1
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.validator }} is halted"
          description: Another signer may hold its key. Read the reason in "pawl status" before you resume it.

      # The second half catches a conflict that came before the first scrape.
      - alert: PawlConflict
        expr: |-
          increase(pawl_requests_total{outcome="conflict"}[10m]) > 0
          or (pawl_requests_total{outcome="conflict"} > 0 unless pawl_requests_total{outcome="conflict"} offset 10m)
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.validator }} was asked to double-sign"
          description: Pawl refused. "pawl audit list" shows who asked.

      # The second line catches a validator that has not signed since its state was made.
      - alert: PawlNotSigning
        expr: |-
          pawl_last_signature_age_seconds > 60
          or (pawl_store_up == 1 unless pawl_last_signature_age_seconds)
          or pawl_started == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.validator }} is not signing"
          description: Run "pawl status", and check that the node is in sync and the chain is moving.

      - alert: PawlRefusingEverything
        expr: pawl_refusing == 1
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.validator }} refuses every request"
          description: '"pawl status" has the last refusal, and what to do.'

      - alert: PawlStateAboveChain
        expr: pawl_state_above_chain == 1
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: The sign state of {{ $labels.validator }} is above the chain
          description: It signs nothing until the chain gets there. "pawl status" has both heights.

      - alert: PawlKeyDown
        expr: pawl_key_up == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: The key of {{ $labels.validator }} cannot sign
          description: Check the HSM. "pawl status" has its error.

      - alert: PawlStoreDown
        expr: pawl_store_up == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: The sign state of {{ $labels.validator }} cannot be read
          description: Check the disk or etcd. "pawl status" has the error.

      - alert: PawlMissingBlocks
        expr: sum without (reason) (increase(pawl_blocks_missed_total[5m])) > 5
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.validator }} is missing blocks"
          description: The reason label of pawl_blocks_missed_total says where they were lost.

      - alert: PawlRefusing
        expr: increase(pawl_requests_total{outcome=~"invalid|forbidden|unavailable"}[5m]) > 0
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.validator }} refuses requests as {{ $labels.outcome }}"
          description: The log has the caller and the reason.

      - alert: PawlStopHeightNear
        expr: pawl_stop_height - pawl_last_height < 1000
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.validator }} is within 1000 blocks of its stop_height"
          description: If it was set after a jump to a huge height, keep it. Otherwise, once the upgrade is done, take stop_height out of the config and reload.

      - alert: PawlChainNeedsValidator
        expr: pawl_voting_power_ratio >= 1 / 3
        for: 10m
        labels: { severity: info }
        annotations:
          summary: "{{ $labels.validator }} has a third or more of the voting power"
          description: The chain stops whenever this validator does, and one refused vote can leave it stuck.

      - alert: PawlNodeDisconnected
        expr: pawl_node_connected == 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.validator }} has no connection to {{ $labels.node }}"
          description: '"pawl status" has the reason.'

      - alert: PawlClientDisconnected
        expr: pawl_client_connected == 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.client }} has no connection to {{ $labels.validator }}"
          description: Check that node or bridge, and its certificate.

      - alert: PawlWatchDown
        expr: pawl_watch_up == 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: The chain watch of {{ $labels.validator }} is blind
          description: A second signer or missed blocks would go unseen. Check the RPC.

      - alert: PawlTooFewCosigners
        expr: pawl_cosigners_spare < 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.validator }} has too few cosigners to sign"
          description: '"pawl status" names those that are missing.'

      - alert: PawlCosignerDown
        expr: pawl_cosigner_up == 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: Cosigner {{ $labels.cosigner }} of {{ $labels.validator }} cannot be counted on
          description: '"pawl status" has the reason. Fix it before another is lost.'

      - alert: PawlBadShare
        expr: increase(pawl_cosigner_bad_shares_total[10m]) > 0
        labels: { severity: critical }
        annotations:
          summary: Cosigner {{ $labels.cosigner }} of {{ $labels.validator }} sent a bad share
          description: Its share or its config is wrong, or someone else controls it. Run "pawl doctor" there.

      - alert: PawlSlow
        expr: histogram_quantile(0.99, rate(pawl_sign_duration_seconds_bucket{phase="total"}[5m])) > 0.25
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.validator }} signs slowly"
          description: Compare the key and store phases on the dashboard.

      - alert: PawlReloadRefused
        expr: pawl_reload_ok == 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: The last reload was refused
          description: The old config is in force, and a restart may fail. "pawl status" has the reason.

      # A short-lived certificate counts only once its renewal is overdue.
      - alert: PawlCertificateExpiring
        expr: >-
          pawl_certificate_expiry_timestamp_seconds - time() < 30 * 86400
          unless pawl_certificate_expiry_timestamp_seconds - time() > pawl_certificate_lifetime_seconds / 5
        labels: { severity: warning }
        annotations:
          summary: The {{ $labels.role }} certificate {{ $labels.name }} expires within 30 days
          description: See "pawl cert issue --help".

      - alert: PawlCertificateExpiringNow
        expr: >-
          pawl_certificate_expiry_timestamp_seconds - time() < 7 * 86400
          unless pawl_certificate_expiry_timestamp_seconds - time() > pawl_certificate_lifetime_seconds / 10
        labels: { severity: critical }
        annotations:
          summary: The {{ $labels.role }} certificate {{ $labels.name }} expires within 7 days
          description: See "pawl cert issue --help".
