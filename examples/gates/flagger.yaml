# Flagger names each release by its checksum. It can send no header, so the token is in the payload:
# use the gate's own, which can do nothing but start releases.
apiVersion: flagger.app/v1beta1
kind: Canary
metadata:
  name: checkout
spec:
  targetRef: {apiVersion: apps/v1, kind: Deployment, name: checkout}
  service:
    port: 80
  analysis:
    interval: 30s
    threshold: 5
    stepWeight: 10
    maxWeight: 30
    webhooks:
      # Called from the first step on, so it starts the release. It succeeds only on `fail`.
      - name: pairwatch-rollback
        type: rollback
        url: http://pairwatch.monitoring:9469/api/v1/gates/checkout/flagger/rollback
        timeout: 10s
        metadata: {token: the-gates-token}
      # Holds the canary at maxWeight until the gate says `pass`.
      - name: pairwatch-promote
        type: confirm-promotion
        url: http://pairwatch.monitoring:9469/api/v1/gates/checkout/flagger/promote
        timeout: 10s
        metadata: {token: the-gates-token}
