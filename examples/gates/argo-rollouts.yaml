# Argo Rollouts 1.8 or later. Every 30 s it names its release to the gate, and reads the decision.
apiVersion: argoproj.io/v1alpha1
kind: AnalysisTemplate
metadata:
  name: pairwatch
spec:
  args:
    - name: release
    - name: token
      valueFrom:
        secretKeyRef: {name: pairwatch-gate, key: token}
  metrics:
    - name: checkout
      interval: 30s
      # An hour of `wait` pauses the rollout. Without consecutiveSuccessLimit, reaching count passes.
      count: 120
      inconclusiveLimit: 120
      consecutiveSuccessLimit: 1
      failureLimit: 0
      # After an error Argo asks again in 10 s, so the agent may be away for five minutes.
      consecutiveErrorLimit: 30
      successCondition: result == "pass"
      failureCondition: result == "fail"
      provider:
        web:
          # Argo passes a 2xx answer that is not JSON, so let no proxy with a login page come between.
          url: http://pairwatch.monitoring:9469/api/v1/gates/checkout
          method: POST
          headers:
            - {key: Authorization, value: "Bearer {{ args.token }}"}
          jsonBody:
            release: "{{ args.release }}"
          jsonPath: "{$.decision}"
---
apiVersion: argoproj.io/v1alpha1
kind: Rollout
metadata:
  name: checkout
spec:
  replicas: 10
  workloadRef: {apiVersion: apps/v1, kind: Deployment, name: checkout}
  strategy:
    canary:
      # The pods copy this label into their records.
      stableMetadata: {labels: {track: stable}}
      canaryMetadata: {labels: {track: canary}}
      steps:
        - setWeight: 20
        - analysis:
            templates:
              - templateName: pairwatch
            args:
              - name: release
                valueFrom: {podTemplateHashValue: Latest}
